"""One plant in other units is the same plant."""

import numpy as np
import pytest

from sigmaloop import Plant, Scenario, analyse
from tests.analysis.judging import attacked
from tests.support import by_formula

CODES = [
    {"kind": "none"},
    {"kind": "designed"},
    {"kind": "givens", "period": 1},
    {"kind": "givens", "period": 20},
    {"kind": "keyed"},
]


def in_two_units(seed):
    """A random loop, and the same with a state, an input or a sensor rescaled by a million."""
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(2, 3))
    A *= rng.uniform(0.9, 1.05) / np.abs(np.linalg.eigvals(A)).max()
    setpoint, limited = rng.normal(size=2) * rng.choice([0, 100]), rng.random() < 0.5
    coding = CODES[seed % len(CODES)] | {"units": "noise"}
    coding["actuator"] = CODES[rng.choice([0, 2, 4])] | {"units": "noise"}

    def build(x, u, y):
        plant = Plant(A * x[:, None] / x, B * x[:, None] / u, C * y[:, None] / x, Q=x**2, R=y**2)
        controller = {"state_weight": x**-2, "input_weight": u**-2, "setpoint": setpoint * y}
        scenario = Scenario(plant=plant, controller=controller, coding=coding, steps=60, seed=1)
        if not limited:
            return scenario
        rest = by_formula(scenario).limits.rest
        return scenario.replace({"safety": {"min": rest - 25 * x, "max": rest + 40 * x}})

    units = [np.ones(3), np.ones(2), np.ones(2)]
    usual = build(*units)
    units[seed % 3][rng.integers(2)] = rng.choice([1e-6, 1e6])
    return usual, build(*units), units[0]


@pytest.mark.parametrize("seed", range(15))
def test_the_formulas_give_the_same_physical_figures(seed):
    *scenarios, units = in_two_units(seed)
    usual, other = map(by_formula, scenarios)
    assert other.reach / units == pytest.approx(usual.reach, rel=1e-7)
    assert other.limits.upper / units == pytest.approx(usual.limits.upper, rel=1e-7)
    assert other.unstable_zeros == pytest.approx(usual.unstable_zeros)
    assert other.margin == pytest.approx(usual.margin, abs=1e-6)
    assert (other.steps_to_limit, other.vulnerable) == (usual.steps_to_limit, usual.vulnerable)


# Each code, and each kind of signal. benchmarks/studies.py has every pair of them.
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_trials_give_the_same_threats(seed):
    *scenarios, units = in_two_units(seed)
    usual, other = map(attacked, scenarios)
    assert bool(other.threats) == bool(usual.threats)
    # Sizes are written to three digits, which a power of ten does not change.
    for first in usual.threats:
        (second,) = (each for each in other.tried if each.name == first.name)
        assert (second.unseen, second.steps, second.state) == (
            first.unseen, first.steps, first.state,
        )  # fmt: skip
        assert second.damage == pytest.approx(first.damage, rel=1e-3)
        assert second.value / units[second.state] == pytest.approx(first.value, rel=1e-3)
    assert [each.name for each in other.threats[:1]] == [each.name for each in usual.threats[:1]]


@pytest.mark.slow
def test_a_code_that_mixes_in_the_sensors_own_units_gets_the_same_verdict_and_the_advice():
    def level_and_pressure(factor):
        A, C = [[1, 0.1], [0, 0.8]], [[1, 0], [0.5 * factor, factor]]
        plant = Plant(A, [[0], [1]], C, Q=1e-4, R=[1e-4, 1e-4 * factor**2])
        return analyse(Scenario(plant=plant, steps=100, coding={"kind": "designed"}))

    bar, pascal = map(level_and_pressure, (1, 1e5))
    assert pascal.headline == bar.headline
    assert [each.settings for each in pascal.remedies][-1] == {"coding.units": "noise"}
    assert {"coding.units": "noise"} not in [each.settings for each in bar.remedies]
