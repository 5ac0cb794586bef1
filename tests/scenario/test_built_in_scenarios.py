"""What each built-in scenario's comment tells the reader to look for, over many seeds."""

import numpy as np
import pytest

from sigmaloop import Plant, Scenario
from sigmaloop.plant.table import BUILT_IN_NAMES
from sigmaloop.scenario.files import built_in_scenarios
from tests.support import assert_rate, frames, trials


@pytest.fixture(params=[100, pytest.param(3000, marks=pytest.mark.slow)])
def count(request):
    return request.param


def outcome(name, count, overrides=None):
    results = trials(Scenario.load(name, overrides), count)
    results["alarmed"] = results["attacked_alarms"] / results["attacked_steps"]
    return results


def last_frame(name, count):
    found = frames(Scenario.load(name), range(min(count, 500)))
    return found["x"][-1], found["xhat"][-1]


def test_every_plant_has_one_that_loads_without_warnings():
    assert built_in_scenarios().keys() == set(BUILT_IN_NAMES)
    for name in BUILT_IN_NAMES:
        scenario = Scenario.load(name)
        assert (scenario.plant.name, scenario.warnings) == (name, ())


def test_quadruple_tank(count):
    plant = Plant.from_table({"name": "quadruple-tank"})
    rise = np.linalg.solve(np.eye(4) - plant.A, plant.B @ [1, 1])
    assert rise[:2].round().tolist() == [8, 8]
    x, xhat = last_frame("quadruple-tank", count)
    assert np.abs(x - rise).max() < 1 and np.abs(xhat).max() < 1
    replayed = outcome("quadruple-tank", count)
    assert np.isnan(replayed["stealth_time"]).all()
    # The 100 recorded steps are played three times, so only they are independent.
    assert_rate(replayed["attacked_alarms"].sum() / 3, 100 * count, 0.01)
    assert outcome("quadruple-tank", count, {"coding.kind": "keyed"})["alarmed"].min() > 0.95


def test_quadruple_tank_nmp(count):
    x, _ = last_frame("quadruple-tank-nmp", count)
    assert np.abs(np.sort(x[:, 2:]) - [-5, 5]).max() < 1 and np.abs(x[:, :2]).max() < 1
    hidden = outcome("quadruple-tank-nmp", count)
    assert np.isnan(hidden["stealth_time"]).all()
    assert_rate(hidden["attacked_alarms"].sum(), hidden["attacked_steps"].sum(), 0.01)
    coded = outcome("quadruple-tank-nmp", count, {"coding.actuator.kind": "keyed"})
    assert coded["damage"].max() < 1 and coded["alarmed"].min() > 0.5


def test_batch_reactor(count):
    coded = outcome("batch-reactor", count)
    assert coded["stealth_time"].max() <= 10 and coded["stealth_damage"].max() < 0.5
    assert coded["alarmed"].min() > 0.6
    plain = outcome("batch-reactor", count, {"coding.kind": "none"})
    assert plain["max_delta_z"] == pytest.approx(0.05) and plain["max_delta_e"].min() > 25


def test_cart_pendulum(count):
    learnt = outcome("cart-pendulum", count)
    assert learnt["max_delta_z"] == pytest.approx(0.001) and learnt["max_delta_e"].min() > 1
    rotated = outcome("cart-pendulum", count, {"coding.period": 1})
    assert np.isfinite(rotated["stealth_time"]).all() and rotated["stealth_damage"].max() < 0.2


def test_grid(count):
    coded = outcome("grid-39", count)
    assert coded["stealth_time"].max() <= 15 and coded["alarmed"].min() > 0.75
    plain = outcome("grid-39", count, {"coding.kind": "none"})
    assert plain["max_delta_z"] == pytest.approx(0.001) and plain["max_delta_e"].min() > 0.5
