"""Theorem 2."""

import numpy as np
import pytest

import launch
from sigmaloop import InputError, Plant
from tests.support import SIGMA_3, frames, paper_scenario, signal

COVERT = {"kind": "covert", "input": 0.1}


def under(matrix, **attack):
    coding = {"kind": "fixed", "matrix": matrix}
    return frames(paper_scenario(steps=2000, coding=coding, attacks=[COVERT | attack]), [0])


def test_uncoded_it_is_invisible_and_the_error_is_the_step_response():
    signals = frames(paper_scenario(steps=110, attacks=[COVERT | {"start": 10}]), [0, 1])
    step = np.arange(100)
    first = 0.5 * (1 - 0.8**step)
    second = 0.3 * step - 1.25 * (1 - 0.8**step)
    assert signals["delta_z"].max() < 1e-12
    assert signals["delta_e"][10:, 1] == pytest.approx(np.hypot(first, second), abs=1e-12)


def test_doubling_passes_the_printed_test_and_exposes_nothing():
    signals = under(2 * np.eye(2))
    assert signals["delta_z"][[500, -1], 0] == pytest.approx(0.1377, abs=5e-5)
    assert signals["delta_e"][-1, 0] > 100


def test_a_positive_margin_exposes_it_unless_sigma_is_known():
    assert under(SIGMA_3)["delta_z"][-1, 0] > 200
    assert under(SIGMA_3, learner="oracle")["delta_z"].max() < 1e-9


def test_it_hides_only_what_the_actuator_lets_through():
    scenario = paper_scenario(actuator={"min": -1, "max": 1}, attacks=[COVERT])
    signals = frames(scenario, range(3))
    assert (signals["applied"] == 1).any()
    assert signals["delta_z"].max() < 1e-9


def test_the_nodes_carry_it_on_both_links(tmp_path):
    trace = launch.run(paper_scenario(steps=40, attacks=[COVERT]), tmp_path, engine="local").trace
    assert signal(trace, "applied") - signal(trace, "u") == pytest.approx(0.1)
    assert trace["delta_z"].max() < 1e-12 < 1 < trace["delta_e"][-1]


@pytest.mark.parametrize(
    ("keys", "plant", "blamed"),
    [
        ({"link": "sensor"}, "miao", "link"),
        ({"input": [1, 2]}, "miao", "input"),
        ({"channels": [0]}, "miao", "channels"),
        ({}, Plant(0.5, None, 1), "link"),
    ],
)
def test_bad_input_names_its_key(keys, plant, blamed):
    with pytest.raises(InputError) as raised:
        paper_scenario(plant=plant, attacks=[COVERT | keys])
    assert raised.value.key == f"attacks.0.{blamed}"
