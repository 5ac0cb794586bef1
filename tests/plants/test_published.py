"""Published plants in closed loop, against python-control's design and the nominal alarm rate."""

import control
import numpy as np
import pytest

import launch
import sigmaloop
from sigmaloop import InputError, Scenario
from tests.plants.published import FOLDER, TABLES
from tests.support import assert_rate, by_formula, trials

pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="needs files that we may not ship")

# Modes that do not decay, a conjugate pair counting once, as their sources state.
MODES = {"building": 0, "mpc": 0, "pendula": 3, "satellite": 2, "boiler": 1, "boeing": 1}
CODES = {"none": {}, "givens": {"kind": "givens", "period": 5}, "keyed": {"kind": "keyed"}}


def scenario(name, code):
    return Scenario(plant=TABLES[name](), coding=CODES[code], steps=200, seed=1)


@pytest.mark.parametrize("name", MODES)
def test_analysed(name):
    loaded = scenario(name, "givens")
    analysis, plant = by_formula(loaded), loaded.plant
    assert (len(analysis.modes), analysis.attackable) == (MODES[name], MODES[name] > 0)
    _, P, _ = control.dlqe(plant.A, np.eye(plant.n), plant.C, plant.Q, plant.R)
    S = plant.C @ P @ plant.C.T + plant.R
    assert np.linalg.norm(analysis.S - S) < 1e-6 * np.linalg.norm(S)
    assert np.abs(np.linalg.eigvals(plant.A + plant.B @ analysis.L)).max() < 1


def test_the_boeing_flutters_at_its_published_frequency():
    loaded = scenario("boeing", "none")
    rate = np.log(by_formula(loaded).modes[0].eigenvalue) / loaded.plant.dt
    assert (round(rate.real, 4), round(rate.imag, 2)) == (0.1015, 19.77)


@pytest.mark.slow
@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("name", MODES)
def test_false_alarm_rate(name, code, count=100):
    """benchmarks/studies.py has 2,000 trials, and runs every pair over the network."""
    results = trials(scenario(name, code), count)
    assert (results["steps"] == 200).all()
    assert_rate(results["alarms"].sum(), 200 * count, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "code"), list(zip(MODES, [*CODES] * 2, strict=True)))
def test_six_processes_give_the_batch_result(name, code, tmp_path):
    loaded = scenario(name, code)
    summary, batch = launch.run(loaded, tmp_path / "run").summary, trials(loaded, 2)
    assert (summary["status"], summary["alarms"]) == ("completed", batch["alarms"][1])
    assert summary["control_cost"] == pytest.approx(batch["control_cost"][1])


def test_the_unstabilisable_plant_is_refused_for_that_reason():
    plant = sigmaloop.Plant.from_table(TABLES["modelica"]())
    hautus = np.hstack([plant.A - (-1 + 2j) * np.eye(3), plant.B])
    assert np.linalg.matrix_rank(hautus) < 3
    with pytest.raises(InputError, match=r"plant\.B: .* not stabilisable: .* -1 ± 2j"):
        Scenario(plant=plant)
