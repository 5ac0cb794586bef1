import numpy as np
import pytest

import launch
from sigmaloop.link.faults import DelayingNetwork, LossyNetwork
from sigmaloop.link.packets import Packet
from sigmaloop.spec.experiment import Faults
from tests.support import assert_rate, frames, paper_scenario, signal, trials

TRIALS, STEPS = 500, 200


def deliveries(**faults):
    """Copies delivered, as (step sent, delay, trial)."""
    network = (DelayingNetwork if Faults(**faults).window else LossyNetwork)(
        Faults(**faults), [bytes([i % 256, i // 256]) * 16 for i in range(TRIALS)]
    )
    copies = np.zeros((STEPS, 10, TRIALS), int)
    for step in range(STEPS + 10):
        for packet in network.carry(step, [Packet(step, np.zeros((TRIALS, 1)))] * (step < STEPS)):
            copies[packet.step, step - packet.step] += packet.mask
    return copies


def test_independent_loss():
    lost = deliveries(loss=0.2).sum(axis=1) == 0
    assert_rate(lost.sum(), lost.size, 0.2)
    assert_rate((lost[1:] & lost[:-1]).sum(), lost[:-1].sum(), 0.2)


def test_bursts_have_the_stated_length_and_keep_the_rate():
    lost = deliveries(loss=0.2, burst=5).sum(axis=1) == 0
    assert_rate((~lost[1:] & lost[:-1]).sum(), lost[:-1].sum(), 1 / 5)
    assert_rate(lost[::40].sum(), lost[::40].size, 0.2)  # far enough apart to be independent


@pytest.mark.parametrize(
    ("faults", "shares"),
    [
        ({"delay": 3}, [0, 0, 0, 1]),
        ({"delay": 1, "jitter": 3}, [0, 0.25, 0.25, 0.25, 0.25]),
        ({"reordering": 0.3}, [0.7, 0, 0.3]),
        ({"duplication": 0.4}, [1, 0.4]),
    ],
)
def test_when_packets_arrive(faults, shares):
    for copies, share in zip(deliveries(**faults).sum(axis=(0, 2)), shares + [0] * 9, strict=False):
        assert_rate(copies, STEPS * TRIALS, share)


@pytest.mark.slow
@pytest.mark.parametrize(
    "links",
    [
        {"sensor": {"loss": 0.2}},
        {"sensor": {"loss": 0.2, "burst": 4}},
        {"sensor": {"loss": 0.2}, "actuator": {"loss": 0.2}},
        {"sensor": {"delay": 2, "duplication": 0.2}, "actuator": {"delay": 1}},
    ],
)
def test_the_false_alarm_rate_holds_and_the_code_stays_in_step(links):
    coding = {"kind": "givens", "period": 3, "actuator": {"kind": "keyed"}}
    scenario = paper_scenario(
        steps=STEPS, links=links, coding=coding, actuator={"on_missing": "zero"},
        detector={"missing_limit": 0},
    )  # fmt: skip
    results = trials(scenario, TRIALS)
    assert_rate(results["alarms"].sum(), (results["steps"] - results["missing"]).sum(), 0.01)
    assert results["max_delta_z"].max() < 1e-9
    assert results["missing"].any() and not results["rejected"].any()


@pytest.mark.slow
@pytest.mark.parametrize("link", [{"loss": 0.2}, {"loss": 0.2, "burst": 4}, {"jitter": 4}])
def test_declared_faults_hardly_ever_raise_the_silence_alarm(link):
    scenario = paper_scenario(steps=STEPS, links={"sensor": link})
    silent = scenario.replace({"detector.missing_limit": 0})
    extra = trials(scenario, TRIALS)["alarms"].sum() - trials(silent, TRIALS)["alarms"].sum()
    assert extra < 0.05 * 0.01 * STEPS * TRIALS


def test_unacknowledged_loss_of_commands_shows_in_the_residual():
    scenario = paper_scenario(links={"actuator": {"loss": 0.2}}, actuator={"acknowledged": False})
    assert trials(scenario, 100)["alarms"].mean() > 2 * 0.01 * scenario.steps


@pytest.mark.parametrize("policy", ["hold", "zero"])
def test_the_actuator_holds_or_zeroes(policy, tmp_path):
    scenario = paper_scenario(links={"actuator": {"loss": 0.3}}, actuator={"on_missing": policy})
    trace = launch.run(scenario, tmp_path, engine="local").trace
    missing, applied = trace["missing_command"] > 0, trace["applied_0"]
    fallback = np.r_[0, applied[:-1]] if policy == "hold" else 0
    assert missing.any()
    np.testing.assert_array_equal(applied, np.where(missing, fallback, trace["u_0"]))


def test_the_actuator_never_goes_back_to_an_older_command(tmp_path):
    scenario = paper_scenario(steps=200, links={"actuator": {"reordering": 0.2}})
    trace = launch.run(scenario, tmp_path, engine="local").trace
    origins = [trace["u_0"].tolist().index(u) for u in trace["applied_0"] if u]
    assert origins == sorted(origins) and len(set(origins)) < len(origins)


def test_float32_rounds_what_is_on_the_wire(tmp_path):
    scenario = paper_scenario(links={"sensor": {"float32": True}}, coding={"kind": "givens"})
    trace = launch.run(scenario, tmp_path, engine="local").trace
    np.testing.assert_array_equal(signal(trace, "received"), signal(trace, "sent").astype("f4"))


def test_limits_and_a_set_point():
    scenario = paper_scenario(
        plant={"A": 0.5, "B": 1.0, "C": 1.0, "Q": 1e-4, "R": 1e-4, "x0": -10.0},
        controller={"setpoint": 2.0},
        actuator={"min": -1.5, "max": 1.5},
        steps=100,
    )
    run = frames(scenario, range(200))
    assert run["applied"].max() == 1.5 and (run["x"][0] == -10).all()
    assert run["x"][50:].mean() == pytest.approx(2, abs=1e-3)
    assert_rate(run["alarm"][5:].sum(), run["alarm"][5:].size, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("weight", [1, 30, 1000])
@pytest.mark.parametrize("delay", [1, 2, 5])
def test_a_delay_is_warned_of_exactly_when_it_destabilises_the_loop(delay, weight):
    scenario = paper_scenario(
        steps=1000, links={"actuator": {"delay": delay}}, controller={"input_weight": weight}
    )
    diverged = trials(scenario, 1)["status"][0] == "diverged"
    assert any("unstable" in warning for warning in scenario.warnings) == diverged


def test_overtaking_packets_are_warned_of_only_for_a_detector_with_memory():
    jittery = paper_scenario(links={"sensor": {"jitter": 2}})
    assert not jittery.warnings
    assert "cusum" in jittery.replace({"detector.kind": "cusum"}).warnings[0]
