"""Several devices as nodes: in each engine, by hand, on the wall clock and in captures."""

import contextlib
import json
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from msgspec.structs import replace

import sigmaloop
from launch.engines.results import RunFolder
from protocol.messages import Envelope
from sigmaloop.scenario.scenario import table_of_scenario
from tests.attacks.engines import assert_engines_agree
from tests.hand_launch.testbed import Terminals, free_ports, local_trace
from tests.rings import memory_ring, play
from tests.sensors.loops import AEAD, devices, four_outputs, vehicle
from tests.support import PATIENCE, command, rows_written, started, wait_until
from tests.time_line import PERIOD, TimeLine

WORDS = {"bits": 14, "range": [-20, 20], "word": 32}
MIXED = four_outputs(
    steps=50,
    sensors=devices(
        [2, 0], [3], [1],
        coding=[{"kind": "givens", "period": 15}, {"kind": "aead"}, {"kind": "modular"}],
        link=[None, {"loss": 0.1, "jitter": 1}, WORDS],
    ),
    attacker={"owns": ["b"]},
    attacks=[
        {"kind": "ramp", "slope": 0.01, "sensors": ["b"], "start": 10},
        {"kind": "drop", "probability": 0.3, "sensors": ["c"], "start": 30},
        {"kind": "bias", "value": 0.05, "sensors": ["a"], "start": 25, "learner": "likelihood"},
    ],
)  # fmt: skip
ON_TIME = vehicle(
    steps=80, coding=AEAD, clock={"mode": "wall-clock", "period": PERIOD, "timeout": 2},
    attacker={"owns": "a"}, attacks=[{"kind": "bias", "value": 0.1, "sensors": "a"}],
)  # fmt: skip


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"response.discard": True},
        {"response.trip": {"alarms": 9, "within": 50}},
        {"attacks.2.learner": "oracle"},
    ],
)
def test_a_batch_and_the_nodes_agree(change, tmp_path):
    assert_engines_agree(MIXED.replace(change | {"steps": 36}), tmp_path)


def test_the_network_gives_the_same_bytes_and_a_capture_that_names_each_device(tmp_path):
    sigmaloop.run(MIXED, tmp_path / "network", capture=True)
    assert (tmp_path / "network" / "trace.csv").read_bytes() == local_trace(MIXED, tmp_path / "own")
    lines = command("packets", tmp_path / "network").stdout.splitlines()
    for name in "abc":
        assert sum(f"sensor-{name} → attacker   step" in line for line in lines) == 50
        assert (
            sum("→ estimator  step" in line and line.endswith(f"({name})") for line in lines) == 50
        )
    assert (
        "."
        not in next(line for line in lines if "step 3 " in line and "(c)" in line).partition("[")[2]
    )


@pytest.mark.slow
def test_provisioned_devices_run_by_hand_with_the_example_attacker(tmp_path):
    scenario = vehicle(steps=20, clock={"timeout": PATIENCE})
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    roles = ["plant", "sensor-a", "sensor-b", "sensor-c", "estimator", "actuator", "monitor"]
    ports = zip([*roles, "attacker"], free_ports(8), strict=True)
    addresses = [f"--address={role}=127.0.0.1:{port}" for role, port in ports]
    told = command("provision", tmp_path / "s.toml", "--out", tmp_path / "bundles", *addresses)
    assert "sigmaloop node sensor-b --bundle" in told.stdout
    example = Path(__file__).parents[2] / "examples" / "attacker.py"
    with contextlib.closing(Terminals(tmp_path)) as terminals:
        for role in roles:
            terminals.start(role)
        terminals.start_program(
            "attacker",
            sys.executable,
            example,
            "--bundle",
            tmp_path / "bundles/attacker",
            "--start=15",
        )
        wait_until(lambda: "completed" in terminals.log("monitor"))
    summary = json.loads((terminals.out / "summary.json").read_text())
    assert [each["attacked"] for each in summary["sensors"]] == [5, 5, 5]


@pytest.mark.parametrize(
    "meddled",
    [
        lambda envelope: [replace(envelope, tick=bytes(16)), envelope],
        lambda envelope: [replace(envelope, origin="sensor-b"), envelope],
        lambda envelope: [replace(envelope, origin="sensor-z"), envelope],
        lambda envelope: [envelope, envelope],
        lambda envelope: [replace(envelope, packets=[b"?", *envelope.packets])],
    ],
)
def test_a_bad_frame_is_counted_and_costs_no_measurement(meddled):
    def meddle(role, message):
        hit = isinstance(message, Envelope) and (message.origin, message.step) == ("sensor-a", 5)
        return meddled(message) if hit else [message]

    scenario = vehicle(steps=10, coding=AEAD)
    trace = play(memory_ring(scenario), meddle)
    np.testing.assert_array_equal(trace["x"], play(memory_ring(scenario))["x"])
    assert (trace["rejected"].sum(), trace["missing"].sum()) == (1, 0)


def missing(trace):
    return [np.flatnonzero(trace[f"missing_{name}"]).tolist() for name in "abc"]


def test_with_no_delay_the_wall_clock_gives_the_lock_step_run():
    trace, _ = TimeLine(ON_TIME).finish()
    np.testing.assert_array_equal(
        trace["x"], play(memory_ring(ON_TIME.replace({"clock": {}})))["x"]
    )


@pytest.mark.parametrize("attacks", [table_of_scenario(ON_TIME)["attacks"], []])
@pytest.mark.parametrize("late", [None, 0.8 * PERIOD])
def test_a_dead_or_slow_device_is_missing_and_holds_up_nothing(attacks, late):
    def delay(role, message, now):
        return late if role == "sensor-b" and 20 <= getattr(message, "step", 0) < 40 else 0

    line = TimeLine(ON_TIME.replace({"attacks": attacks})).run_to(40, delay)
    line.restart("sensor-b")
    trace, summary = line.finish()
    assert missing(trace)[::2] == [[], []]
    assert missing(trace)[1] in (list(range(20, 40)), list(range(20, 41)))
    assert (summary["missed_deadlines"], summary["rejected"]) == (0, 0)


def test_a_restarted_estimator_goes_on_with_the_devices_that_answer_and_takes_the_last_one_back():
    def without_b(role, message, now):
        return None if role == "sensor-b" else 0

    line = TimeLine(ON_TIME).run_to(20)
    line.restart("estimator")
    trace, summary = line.run_to(60, without_b).finish()
    first, second, third = missing(trace)
    assert first == third == list(range(20, 20 + len(first)))
    assert 0 < len(first) <= 2
    assert second == list(range(20, second[-1] + 1))
    assert 60 <= second[-1] <= 62
    assert summary["status"] == "completed"


def test_when_every_device_is_silent_the_estimator_keeps_its_own_time():
    def silence(role, message, now):
        return None if role == "estimator" and 20 <= getattr(message, "step", 0) < 40 else 0

    trace, _ = TimeLine(ON_TIME).finish(delay=silence)
    assert missing(trace) == [list(range(20, 40))] * 3
    assert np.isfinite(trace["xhat"]).all()


@pytest.mark.slow
def test_the_supervisor_restarts_a_killed_device(tmp_path):
    slow = ON_TIME.replace({"steps": 10**5, "clock.timeout": PATIENCE})
    (tmp_path / "s.toml").write_text(slow.to_toml())
    with started("run", tmp_path / "s.toml", "--out", out := tmp_path / "run") as supervisor:
        wait_until(lambda: rows_written(out) > 3)
        children = psutil.Process(supervisor.pid).children()
        next(each for each in children if "nodes.sensor" in each.cmdline()).kill()

        def one_was_away_and_all_are_back():
            trace = RunFolder.open(out).trace
            absent = sum(trace[f"missing_{name}"] for name in "abc")
            return (absent == 1).any() and absent[-1] == 0

        wait_until(one_was_away_and_all_are_back)
        supervisor.terminate()
        supervisor.wait(PATIENCE)
