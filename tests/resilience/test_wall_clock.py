"""The wall clock: exactly, on a simulated time line, and then with real processes."""

import numpy as np
import pytest

import launch
from protocol import capture, wire
from protocol.messages import Envelope, Hello
from sigmaloop import RunError
from tests.rings import memory_ring, node_processes, play
from tests.support import PATIENCE, paper_scenario, rows_written, started, wait_until
from tests.time_line import PERIOD, TimeLine

RESTARTABLE = ["sensor", "attacker", "estimator", "actuator"]
SCENARIO = paper_scenario(
    steps=80,
    clock={"mode": "wall-clock", "period": PERIOD, "timeout": 2},
    coding={"kind": "keyed", "actuator": {"kind": "aead"}},
    actuator={"on_missing": "zero"},
)


def test_with_no_delay_it_is_the_lock_step_run():
    trace, summary = TimeLine(SCENARIO).finish()
    lock_step = play(memory_ring(SCENARIO.replace({"clock": {}})))
    np.testing.assert_array_equal(trace["x"], lock_step["x"])
    assert summary["missed_deadlines"] == 0


def test_a_late_command_is_missed_and_its_latency_is_measured():
    def delay(role, message, now):
        if role != "plant" or isinstance(message, Hello):
            return 0
        return 0.125 if message.step % 8 == 3 else 0.025

    trace, summary = TimeLine(SCENARIO).finish(delay=delay)
    late = trace["step"] % 8 == 3
    np.testing.assert_array_equal(trace["missed"], late)
    np.testing.assert_array_equal(trace["applied"], np.where(late[:, None], 0, trace["u"]))
    assert summary["missed_deadlines"] == 10
    assert summary["latency_ms"] == pytest.approx(
        {"p50": 30, "p90": 130, "p99": 130, "max": 130}, rel=0.011
    )


def test_holding_envelopes_back_cannot_keep_the_estimator_in_an_old_epoch():
    def delay(role, message, now):
        return 1.0 if role == "estimator" and 2 <= now < 4 else 0

    trace, _ = TimeLine(SCENARIO).finish(delay=delay)
    assert trace["missing"].nonzero()[0].tolist() == list(range(20, 40))
    assert trace["alarm"][22:40].all() and trace["rejected"].sum() == 20


@pytest.mark.parametrize("role", RESTARTABLE)
def test_a_restarted_node_rejoins_and_no_step_is_coded_twice(role):
    line = TimeLine(SCENARIO).run_to(20)
    line.restart(role)
    line.run_to(30, lambda receiver, message, now: None if receiver == role else 0)
    trace, summary = line.finish()
    assert (summary["status"], summary["steps"]) == ("completed", 80)
    assert trace["missed"][20:30].all() and not trace["missed"][32:].any()
    assert np.abs(trace["x"] - trace["xhat"])[40:].max() < 6
    for origin in ("sensor", "estimator"):
        assert line.coded_steps(origin) == sorted(set(line.coded_steps(origin)))


def test_replaying_the_past_to_a_restarted_estimator_draws_no_second_command():
    line = TimeLine(SCENARIO).run_to(20)
    line.restart("estimator")
    line.ring.frames += [
        (role, wire.encode(each)) for role, each in line.sent if role == "estimator"
    ]
    trace, _ = line.finish()
    assert line.coded_steps("estimator") == sorted(set(line.coded_steps("estimator")))
    assert not trace["missed"][25:].any()


def test_a_restarted_node_that_is_denied_its_seed_fails_loudly():
    line = TimeLine(SCENARIO).run_to(10)
    line.restart("estimator")

    def lose_challenges(role, message, now):
        return None if getattr(message, "keying", None) else 0

    with pytest.raises(RunError, match="the estimator failed: no genuine coding seed"):
        line.finish(delay=lose_challenges)
    assert max(line.coded_steps("estimator")) == 9


@pytest.mark.slow
def test_real_nodes_are_killed_and_restarted_in_turn(tmp_path):
    scenario, out = SCENARIO.replace({"steps": 10**5, "clock.timeout": 30}), tmp_path / "out"
    (tmp_path / "wall.toml").write_text(scenario.to_toml(), encoding="utf-8")

    def recovered_since(row):
        trace = launch.RunResult.open(out).trace
        return len(trace["step"]) > row + 25 and not trace["missed"][-3:].any()

    with started("run", tmp_path / "wall.toml", "--out", out, "--capture") as run:
        wait_until(lambda: rows_written(out) > 3)
        for role in RESTARTABLE:
            node_processes(run)[role].kill()
            row = rows_written(out)
            wait_until(lambda row=row: recovered_since(row))
        run.terminate()
        run.wait(PATIENCE)
    result = launch.RunResult.open(out)
    assert result.summary["missed_deadlines"] >= 4
    frames = [each.frame for each in capture.read(out / "links.pcap") if each.source != "attacker"]
    coded = [
        (each.origin, each.step)
        for each in map(wire.decode, frames)
        if isinstance(each, Envelope) and each.packets
    ]
    assert len(set(coded)) == len(coded) > 50


@pytest.mark.slow
def test_a_real_run_keeps_the_plants_period_and_reports_latency(tmp_path):
    keys = {"steps": 10, "clock.period": 0.3, "clock.timeout": 60}
    summary = launch.run(SCENARIO.replace(keys), tmp_path).summary
    assert (summary["status"], summary["steps"]) == ("completed", 10)
    assert summary["steps_per_second"] <= 1 / 0.3
    assert 0 < summary["latency_ms"]["p50"] <= summary["latency_ms"]["max"]
