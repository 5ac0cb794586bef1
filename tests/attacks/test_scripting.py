"""Links, channels, timing, triggers and learners, with the simple attacks and with all of them."""

import numpy as np
import pytest

import launch
from sigmaloop import InputError
from tests.attacks.engines import assert_engines_agree
from tests.support import SIGMA_3, assert_rate, frames, paper_scenario, signal, trials

KINDS = ["bias", "ramp", "scale", "replay", "drop", "innovation", "zero-dynamics", "stealthy"]
FIXED = {"kind": "fixed", "matrix": SIGMA_3}


def plant_for(kind):
    return "quadruple-tank-nmp" if kind == "zero-dynamics" else "miao"


@pytest.fixture
def run(tmp_path):
    def trace_of(*attacks, steps=30, **tables):
        scenario = paper_scenario(steps=steps, attacks=list(attacks), **tables)
        return launch.run(scenario, tmp_path / "run", engine="local", force=True).trace

    return trace_of


def injected(trace):
    return signal(trace, "received") - signal(trace, "sent")


def test_bias_keeps_to_its_steps_and_channels(run):
    trace = run({"kind": "bias", "value": 2, "channels": [1], "start": 5, "stop": 9})
    expected = np.zeros((30, 2))
    expected[5:9, 1] = 2
    np.testing.assert_allclose(injected(trace), expected, atol=1e-12)
    assert list(np.flatnonzero(trace["attacked"])) == [5, 6, 7, 8]


def test_ramp_on_both_links_for_a_duration(run):
    trace = run({"kind": "ramp", "slope": 0.5, "link": "both", "start": 3, "duration": 4})
    expected = np.zeros(30)
    expected[3:7] = [0, 0.5, 1, 1.5]
    np.testing.assert_allclose(injected(trace).T, [expected, expected], atol=1e-12)
    np.testing.assert_allclose(trace["applied_0"] - trace["u_0"], expected, atol=1e-12)


def test_attacks_apply_in_the_order_listed_and_values_follow_the_order_of_channels(run):
    trace = run(
        {"kind": "bias", "value": [1, 2], "channels": [1, 0]},
        {"kind": "scale", "factor": [3, 5], "channels": [1, 0]},
    )
    expected = (signal(trace, "sent") + np.array([2, 1])) * [5, 3]
    np.testing.assert_allclose(signal(trace, "received"), expected)


def test_the_default_bias_is_three_deviations_of_the_residual(run):
    np.testing.assert_allclose(
        injected(run({"kind": "bias"}))[0], 3 * np.sqrt([5.9609, 2.52487]), rtol=1e-4
    )


@pytest.mark.parametrize(
    ("link", "column", "lag"), [("sensor", "sent_0", 0), ("actuator", "u_0", 1)]
)
def test_a_trigger_waits_for_its_value(run, link, column, lag):
    attack = {"kind": "bias", "start": 4, "trigger_below": -1, "trigger_link": link, "duration": 3}
    trace = run(attack, steps=100)
    first = 4 + np.argmax(trace[column][4:] < -1) + lag
    assert list(np.flatnonzero(trace["attacked"])) == [first, first + 1, first + 2]


@pytest.mark.parametrize("learner", ["control-leak", "oracle"])
def test_a_learner_disguises_the_injection(run, learner):
    trace = run({"kind": "bias", "value": [1, 2], "start": 20, "learner": learner}, coding=FIXED)
    np.testing.assert_allclose(injected(trace)[20:], [np.dot(SIGMA_3, [1, 2])] * 10, atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_alone_runs(kind):
    scenario = paper_scenario(plant=plant_for(kind), steps=80, attacks=[{"kind": kind}])
    assert not scenario.warnings
    assert (trials(scenario, 3)["max_delta_e"] > 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_engines_agree_when_each_trial_has_its_own_trigger(kind, tmp_path):
    level = 0.05 if kind == "zero-dynamics" else 4
    attack = {"kind": kind, "start": 5, "trigger_above": level, "duration": 25}
    scenario = paper_scenario(plant=plant_for(kind), steps=70, attacks=[attack])
    batch = assert_engines_agree(scenario, tmp_path, seeds=range(8), lanes=(0, 7))
    assert len(set(batch["attacked"].argmax(axis=0))) > 1


@pytest.mark.parametrize("kind", ["scale", "replay", "innovation", "stealthy"])
@pytest.mark.parametrize("learner", ["control-leak", "oracle"])
def test_engines_agree_with_a_learner_under_rotation(kind, learner, tmp_path):
    attack = {"kind": kind, "start": 20, "observe": 15, "learner": learner}
    scenario = paper_scenario(steps=60, coding={"kind": "givens", "period": 40}, attacks=[attack])
    assert_engines_agree(scenario, tmp_path)


@pytest.mark.parametrize("code", ["none", "keyed", "aead"])
def test_engines_agree_on_several_attacks_over_a_lossy_link(code, tmp_path):
    attacks = [
        {"kind": "replay", "link": "both", "start": 10, "stop": 20},
        {"kind": "drop", "link": "both", "probability": 0.3, "start": 15},
        {"kind": "ramp", "link": "actuator", "start": 25},
        {"kind": "innovation", "start": 30},
    ]
    if code == "aead":  # ciphertext differs between engines when the last bit of a signal does
        attacks = attacks[:2]
    links = {"sensor": {"loss": 0.2}}
    scenario = paper_scenario(steps=50, coding={"kind": code}, attacks=attacks, links=links)
    assert_engines_agree(scenario, tmp_path)


def test_drops_are_independent_across_links_and_attacks():
    attack = {"kind": "drop", "probability": 0.3, "link": "both"}
    results = trials(paper_scenario(steps=100, attacks=[attack, attack]), 100)
    assert_rate(results["missing"].sum(), 10_000, 1 - 0.7**2)
    assert_rate(results["missing_commands"].sum(), 10_000, 1 - 0.7**2)
    assert (results["missing"] != results["missing_commands"]).any()


@pytest.mark.parametrize(
    ("coding", "stealthy", "blank"),
    [
        ({"kind": "none"}, (0.005, 0.015), (0, 0.001)),
        ({"kind": "givens", "period": 1}, (0.8, 1), (0, 0.001)),
        ({"kind": "keyed"}, (0.95, 1), (0.95, 1)),
    ],
)
def test_alarm_rates_late_in_an_attack(coding, stealthy, blank):
    def late_alarms(*attacks):
        scenario = paper_scenario(steps=200, coding=coding, attacks=list(attacks))
        return frames(scenario, range(200))["alarm"][100:]

    assert_rate(late_alarms().sum(), 20_000, 0.01)
    assert stealthy[0] <= late_alarms({"kind": "stealthy"}).mean() <= stealthy[1]
    assert blank[0] <= late_alarms({"kind": "scale", "factor": 0}).mean() <= blank[1]


@pytest.mark.parametrize(
    ("attack", "key"),
    [
        ({"kind": "bias", "value": [1, 2, 3]}, "value"),
        ({"kind": "ramp", "slope": [1, 2], "link": "both"}, "slope"),
        ({"kind": "drop", "probability": 2}, "probability"),
        ({"kind": "drop", "channels": [0]}, "channels"),
        ({"kind": "innovation", "channels": [0]}, "channels"),
        ({"kind": "innovation", "link": "actuator"}, "link"),
        ({"kind": "replay", "start": 0}, "start"),
        ({"kind": "replay", "start": 10, "record": 20}, "record"),
    ],
)
def test_bad_keys_are_named(attack, key):
    with pytest.raises(InputError) as caught:
        paper_scenario(attacks=[attack])
    assert caught.value.key == f"attacks.0.{key}"


def test_a_triggered_attack_counts_its_steps_from_its_own_start_in_each_trial():
    rows = [[10.0, 0], [20, 0], [30, 0]]
    attack = {"kind": "sequence", "values": rows, "trigger_above": 3.0}
    attacked = paper_scenario(steps=60, attacks=[attack])
    run, free = (frames(each, range(8)) for each in (attacked, attacked.replace({"attacks": []})))
    starts = run["attacked"].argmax(axis=0)
    assert len(set(starts)) > 2 and run["attacked"].any(axis=0).all()
    first_injections = (run["z"] - free["z"])[starts, range(8)]
    np.testing.assert_allclose(first_injections, [rows[0]] * 8, atol=1e-12)


def test_drops_can_come_in_a_pattern(tmp_path):
    attack = {"kind": "drop", "start": 3, "burst": 2, "every": 5}
    trace = launch.run(paper_scenario(steps=15, attacks=[attack]), tmp_path, engine="local").trace
    assert np.flatnonzero(trace["missing"]).tolist() == [3, 4, 8, 9, 13, 14]
    with pytest.raises(InputError, match=r"attacks\.0\.every"):
        paper_scenario(attacks=[{"kind": "drop", "burst": 2}])
