from dataclasses import replace

import numpy as np
import pytest

import launch
from sigmaloop import InputError, Plant, Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from tests.attacks.engines import assert_engines_agree
from tests.support import SIGMA_3, frames, paper_scenario, quick_and_slow, trials

REACH = {10: (12.682, 53.827), 100: (13.935, 786.36)}  # of the paper's plant, computed elsewhere


def attack(**keys):
    return [{"kind": "zero-alarm", **keys}]


def moved(scenario, step, state):
    """The attack's own effect: half the difference between pushing up and pushing down."""
    up, down = (
        frames(scenario.replace({"attacks.0.direction": way}), [0])["x"][step, 0, state]
        for way in ("up", "down")
    )
    return (up - down) / 2


@pytest.mark.parametrize("steps", REACH)
@pytest.mark.parametrize("state", [0, 1])
def test_it_attains_the_reach(state, steps):
    scenario = paper_scenario(steps=steps + 9, attacks=attack(state=state, start=5, stop=steps + 5))
    assert moved(scenario, steps + 5, state) == pytest.approx(REACH[steps][state], rel=5e-5)


@pytest.mark.parametrize("timing", [{}, {"duration": 10}, {"duration": 10, "trigger_above": -1e9}])
def test_it_aims_at_the_end_of_its_duration_or_of_the_run(timing):
    scenario = paper_scenario(steps=30 if timing else 11, attacks=attack(state=0, **timing))
    assert moved(scenario, 10, 0) == pytest.approx(REACH[10][0], rel=5e-5)


KNOWING = {
    "no code": ({}, {}),
    "a lower rate": ({"detector": {"false_alarm_rate": 1e-4}}, {}),
    "a set-point": ({"controller": {"setpoint": [25, 50]}, "actuator": {"min": -1, "max": 2}}, {}),
    "a watermark": ({"controller": {"watermark": 1}}, {}),
    "encrypted commands": ({"coding": {"kind": "none", "actuator": {"kind": "aead"}}}, {}),
    "a learnt code": (
        {"coding": {"kind": "fixed", "matrix": SIGMA_3}},
        {"learner": "control-leak"},
    ),
    "stolen keys": ({"coding": {"kind": "keyed"}}, {"learner": "oracle"}),
    "an unstable plant": ({"plant": "cart-pendulum"}, {}),
    "no input": ({"plant": Plant(0.9, None, 1)}, {}),
}


@pytest.mark.parametrize("name", KNOWING)
def test_every_residual_is_just_below_the_threshold(name):
    tables, keys = KNOWING[name]
    scenario = paper_scenario(steps=70, attacks=attack(start=20, **keys), **tables)
    threshold = experiment_of(scenario).estimator.detectors[0].attributes["threshold"]
    shares = frames(scenario, range(5))["statistic"][20:] / threshold
    assert (shares > 0.9999).all()
    assert (shares < 1).all()


def test_a_lower_level_passes_a_detector_that_sums():
    scenario = paper_scenario(steps=100, detector={"kind": "cusum"}, attacks=attack(state=1))
    assert trials(scenario, 5)["alarms"].min() > 90
    quiet = trials(scenario.replace({"attacks.0.level": 2.9}), 5)  # the drift is 3
    assert (quiet["alarms"].max(), quiet["max_delta_e"].min() > 300) == (0, True)


def test_it_knows_nothing_of_the_noise():
    """The estimate is the attacker's to choose, so it is the same in every trial."""
    estimates = []
    experiment = replace(experiment_of(paper_scenario(attacks=attack(state=1))), steps=50)
    simulate(experiment, range(4), lambda step, loop, frame, _: estimates.append(frame.xhat))
    assert np.ptp(estimates, axis=1).max() == 0


@pytest.mark.parametrize("engine", quick_and_slow(["local", "network"], "local"))
def test_the_nodes_run_it_too(engine, tmp_path):
    scenario = paper_scenario(steps=101, attacks=attack(state=1))
    result = launch.run(scenario, tmp_path / "run", engine=engine)
    assert result.summary["alarms"] == 0
    assert result.trace["x_1"][100] == pytest.approx(frames(scenario, [1])["x"][100, 0, 1])
    # The process noise is left to wander, by √(100 · 7.25) a standard deviation.
    assert result.trace["x_1"][100] == pytest.approx(786.36, abs=5 * 27)


def test_engines_agree_under_a_trigger_and_a_learner(tmp_path):
    keys = {"learner": "control-leak", "start": 20, "trigger_above": 2.0, "duration": 15}
    coding = {"kind": "givens", "units": "noise"}
    assert_engines_agree(paper_scenario(steps=60, coding=coding, attacks=attack(**keys)), tmp_path)


@pytest.mark.parametrize("keys", [{"state": 2}, {"channels": [2]}, {"link": "actuator"}])
def test_bad_keys_are_named(keys):
    with pytest.raises(InputError) as raised:
        Scenario(plant="miao", attacks=attack(**keys))
    assert raised.value.key == f"attacks.0.{next(iter(keys))}"
