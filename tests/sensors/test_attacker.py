"""An attacker with some of the devices."""

import numpy as np
import pytest

from tests.sensors.loops import AEAD, devices, four_outputs, vehicle
from tests.support import by_formula, frames, trials

ROTATIONS = [{"kind": "givens", "period": 37}, {"kind": "givens", "period": 290}]
MATRICES = [{"kind": "fixed", "matrix": each} for each in ([[2, 1], [-1, 0.5]], [[-3]], [[0.5]])]
WORDS = {"bits": 16, "range": [-50, 50], "word": 32}


@pytest.mark.parametrize("code", ["givens", "keyed", "aead", "modular"])
def test_no_code_stops_the_owner_of_a_key_and_it_opens_no_other_device(code):
    def residuals(kind, sensors):
        scenario = four_outputs(
            steps=12, coding={"kind": kind}, links={"sensor": WORDS if code == "modular" else {}},
            attacker={"owns": ["a"]}, attacks=[{"kind": "bias", "value": 0.3, "sensors": sensors}],
        )  # fmt: skip
        return frames(scenario, range(4))["z"]

    np.testing.assert_allclose(residuals(code, "a"), residuals("none", "a"), atol=5e-3)
    assert not np.allclose(residuals(code, "b"), residuals("none", "b"), atol=0.05)


@pytest.mark.parametrize("held", [["a"], ["c"], ["a", "c"]])
def test_zero_alarm_from_some_devices_adds_no_alarms_and_gets_part_of_the_reach(held):
    state = int("c" in held)
    attack = {"kind": "zero-alarm", "sensors": held, "state": state}
    scenario = vehicle(steps=100, attacks=[attack])
    run = frames(scenario, range(300))
    reach = next(
        each.reach[state]
        for each in by_formula(scenario.replace({"sensors": _split(held), "attacks": []})).holdings
    )
    assert run["alarm"].mean() < 0.01
    assert 0.2 * reach < run["x"][-1, :, state].mean() < reach


def _split(held):
    outputs = ["abc".index(each) for each in held]
    return devices(outputs, [each for each in range(3) if each not in outputs])


@pytest.mark.parametrize(
    "attack", [{"kind": "stealthy", "bound": 0.5}, {"kind": "steer", "state": 1, "distance": 15}]
)
def test_planned_attacks_work_through_a_stolen_key_and_touch_no_other_device(attack):
    attacks = [attack | {"sensors": ["c"]}]
    found = trials(vehicle(steps=100, coding=AEAD, attacker={"owns": "c"}, attacks=attacks), 5)
    assert not found["rejected"].any()
    assert (found["max_delta_z"] <= 0.5 + 1e-9).all()
    assert (found["max_delta_e"] > 10).all()


def test_stealthy_says_when_the_other_devices_leave_it_no_mode():
    scenario = vehicle(steps=200, attacks=[{"kind": "stealthy", "bound": 0.5, "sensors": "a"}])
    assert "stays bounded" in scenario.warnings[0]
    found = trials(scenario, 1)
    assert found["max_delta_z"] <= 0.5 + 1e-9 < 10 * found["max_delta_e"]


def learnt(learner, observe, sensors, **tables):
    attack = {"kind": "bias", "value": 0.01, "start": 250, "observe": observe, "learner": learner}
    return trials(four_outputs(steps=252, sensors=sensors, attacks=[attack], **tables), 30)


@pytest.mark.parametrize(
    ("sensors", "steps"),
    [
        (devices([0, 2], [3, 1], coding=ROTATIONS), 4),  # (2 + 2 weights + 4 states) / 2 inputs
        (devices([0, 2], [1], [3], coding=MATRICES), 5),  # (4 + 1 + 1 + 4) / 2
    ],
)
def test_the_commands_give_the_blocks_away_once_they_outnumber_the_unknowns(sensors, steps):
    assert not learnt("control-leak", steps - 1, sensors)["code_identified"].any()
    assert np.median(learnt("control-leak", steps, sensors)["code_error"]) < 1e-8


def test_a_block_that_rotates_is_learnt_again_in_one_step_and_the_other_is_kept():
    sensors = devices([0, 2], [3, 1], coding=[{"kind": "givens", "period": 83}, ROTATIONS[1]])
    assert learnt("control-leak", 20, sensors)["code_error"].max() < 1e-8  # it rotated at step 249


@pytest.mark.parametrize("units", ["signal", "noise"])
def test_the_likelihood_closes_in_on_the_blocks_as_one_over_the_root_of_the_steps(units):
    sensors = devices([0, 2], [1], [3], coding=[each | {"units": units} for each in MATRICES])
    few, many = (np.median(learnt("likelihood", n, sensors)["code_error"]) for n in (25, 225))
    assert many < 0.2
    assert 2 < few / many < 5


def test_a_sealed_device_does_not_hide_the_others_block():
    sensors = devices([0, 1, 2], [3], coding=[{"kind": "givens"}, {"kind": "aead"}])
    attack = {"kind": "bias", "start": 40, "learner": "control-leak", "sensors": "a"}
    assert (
        np.median(
            trials(four_outputs(steps=42, sensors=sensors, attacks=[attack]), 9)["code_error"]
        )
        < 1e-6
    )
