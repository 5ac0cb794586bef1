import numpy as np
import pytest

from sigmaloop import InputError, Plant, Scenario
from tests.attacks.engines import assert_engines_agree
from tests.support import SIGMA_3, by_formula, frames, quick_and_slow, trials

CODES = {
    "fixed": {"kind": "fixed", "matrix": SIGMA_3},
    "designed": {"kind": "designed"},
    "givens": {"kind": "givens", "period": 10},
    "keyed": {"kind": "keyed"},
}
RUNAWAY = Plant([[1.1, 0.1], [0, 0.8]], None, np.eye(2))


def vehicle(factor, coding, **tables):
    """Mo and Sinopoli's, with the position sensor in other units."""
    plant = Plant([[1, 0], [1, 1]], [[1], [0.5]], np.diag([1, factor]), R=[1, factor**2])
    return Scenario(plant=plant, seed=1, steps=60, coding={"units": "noise"} | coding, **tables)


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["none", "control-leak", "likelihood", "oracle"])
@pytest.mark.parametrize("code", CODES)
def test_the_same_attack_does_the_same_in_any_units(code, learner):
    attack = {"kind": "stealthy", "units": "noise", "start": 20, "learner": learner}
    usual, other = (
        frames(vehicle(factor, CODES[code], attacks=[attack]), range(3)) for factor in (1, 1e6)
    )
    for name in ("x", "statistic"):
        np.testing.assert_allclose(other[name], usual[name], rtol=1e-5, atol=1e-5)


def test_the_margin_and_the_period_do_not_depend_on_units():
    coding = {"kind": "givens", "period": "auto", "auto": {"trials": 10, "learner": "control-leak"}}
    usual, other = (by_formula(vehicle(factor, coding)) for factor in (1, 1e6))
    assert other.modes[0].sigma_margin == pytest.approx(usual.modes[0].sigma_margin)
    assert [row.first.stealth_time for row in other.period_search.rows] == [
        row.first.stealth_time for row in usual.period_search.rows
    ]


@pytest.mark.parametrize("code", quick_and_slow(CODES, "givens"))
def test_engines_agree(code, tmp_path):
    coding = CODES[code] | {"actuator": {"kind": "keyed", "units": "noise"}}
    attack = {"kind": "stealthy", "start": 20, "learner": "oracle"}
    assert_engines_agree(vehicle(100, coding, attacks=[attack]), tmp_path)


def test_the_key_outlasts_a_change_of_kind_and_is_checked():
    scenario = vehicle(1, {"kind": "none"}).replace({"coding.kind": "aead"})
    assert 'units = "noise"' in scenario.replace({"coding.kind": "keyed"}).to_toml()
    with pytest.raises(InputError, match=r'coding\.units: .* "signal", "noise"'):
        scenario.replace({"coding.units": "metres"})


def runaway(**coding):
    return Scenario(plant=RUNAWAY, coding={"kind": "keyed", **coding})


def in_single_precision(**coding):
    return vehicle(1e6, {"kind": "keyed", **coding}, links={"sensor": {"float32": True}})


@pytest.mark.parametrize("build", [runaway, in_single_precision])
def test_a_code_that_harms_the_honest_loop_is_warned_of_and_the_cure_works(build):
    harmful, cured = build(units="signal"), build(units="noise")
    assert 'coding.units = "noise"' in harmful.warnings[0]
    results = trials(harmful, 30)
    assert results["alarms"].sum() > 3 * results["baseline_alarms"].sum()
    results = trials(cured, 30)
    assert cured.warnings == ()
    assert results["alarms"].tolist() == results["baseline_alarms"].tolist()


def test_the_actuators_code_is_checked_too():
    plant = Plant(0.9 * np.eye(2), np.diag([1, 1e-8]), np.eye(2))
    scenario = Scenario(
        plant=plant,
        controller={"input_weight": [1, 1e-16]},
        coding={"kind": "none", "actuator": {"kind": "givens"}},
        links={"actuator": {"float32": True}},
    )
    assert scenario.warnings[0].startswith("coding.actuator: with no attack at all")
    assert scenario.replace({"coding.actuator.units": "noise"}).warnings == ()
