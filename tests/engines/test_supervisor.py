import contextlib
import resource
import signal
import socket
import time

import psutil
import pytest

import launch
from protocol.messages import ROLES
from sigmaloop import Scenario
from tests.rings import is_gone, node_processes
from tests.support import (
    PATIENCE,
    command,
    quick_and_slow,
    real_command,
    rows_written,
    started,
    wait_until,
)

ENDLESS = ["run", "miao", "--set", "steps=10000000", "--set", "attacks=[]"]


@contextlib.contextmanager
def running(folder, *options):
    """A run in full flow. On the way out, checks that it has left nothing behind."""
    with started(*ENDLESS, "--out", folder, *options) as run:
        wait_until(lambda: rows_written(folder) > 50)
        nodes = node_processes(run)
        assert nodes.keys() == set(ROLES)
        sockets = psutil.Process(run.pid).net_connections()
        ports = [each.laddr for each in sockets if each.status == "LISTEN"]
        assert len(ports) == 6
        try:
            yield run, nodes
            run.wait(PATIENCE)
            wait_until(lambda: all(map(is_gone, nodes.values())))
        finally:
            for node in nodes.values():
                with contextlib.suppress(psutil.NoSuchProcess):
                    node.kill()
    for port in ports:
        socket.create_server(port).close()


def assert_aborted_and_whole(folder):
    result = launch.RunResult.open(folder)
    steps = result.trace["step"].tolist()
    assert result.summary["status"] == "aborted"
    assert steps == list(range(result.summary["steps"])) and len(steps) > 50
    return result.summary


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_the_supervisor_leaves_nothing_but_the_trace(number, tmp_path):
    with running(tmp_path) as (run, _):
        run.send_signal(number)
        assert run.wait(PATIENCE) != 0
        assert "Traceback" not in run.stderr.read()
    assert_aborted_and_whole(tmp_path)


@pytest.mark.slow
def test_a_frozen_node_does_not_outlive_a_killed_supervisor(tmp_path):
    with running(tmp_path) as (run, nodes):
        nodes["estimator"].suspend()
        wait_until(lambda: nodes["estimator"].status() == psutil.STATUS_STOPPED)
        run.kill()
    assert_aborted_and_whole(tmp_path)


@pytest.mark.parametrize(
    "role", quick_and_slow(["plant", "attacker", "estimator", "monitor"], "attacker")
)
def test_a_dead_node_is_named(role, tmp_path):
    with running(tmp_path) as (run, nodes):
        nodes[role].kill()
        assert run.wait(PATIENCE) == 1
        assert run.stderr.read() == f"error: the {role} was killed by SIGKILL.\n"
    assert role in assert_aborted_and_whole(tmp_path)["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("role", ["sensor", "attacker", "monitor"])
def test_a_stuck_node_is_named(role, tmp_path):
    with running(tmp_path, "--set", "clock.timeout=8") as (run, nodes):
        nodes[role].suspend()
        assert run.wait(PATIENCE) == 1
        assert f"the {role} did not answer" in (message := run.stderr.read()) or (
            role == "monitor" and "the monitor has taken no telemetry" in message
        )
    assert_aborted_and_whole(tmp_path)


@pytest.mark.slow
def test_a_slow_monitor_stops_the_ring_and_loses_no_row(tmp_path):
    slow = tmp_path / "slow"
    # The ring has no end and the monitor no time limit, so only a full queue can stop the ring.
    with running(slow, "--seed", 3, "--set", "clock.timeout=3600") as (run, nodes):
        nodes["monitor"].suspend()

        def ring_is_waiting():
            before, began = nodes["attacker"].cpu_times(), time.monotonic()
            time.sleep(1)
            used = sum(nodes["attacker"].cpu_times()[:2]) - sum(before[:2])
            return used < 0.02 * (time.monotonic() - began)

        wait_until(ring_is_waiting)
        held_at = rows_written(slow)
        nodes["monitor"].resume()
        wait_until(lambda: rows_written(slow) > held_at + 3000)  # past all that was queued
        run.terminate()
    steps = assert_aborted_and_whole(slow)["steps"]
    scenario = Scenario.load(slow, {"steps": steps})
    local = launch.run(scenario, tmp_path / "local", engine="local")
    assert (slow / "trace.csv").read_bytes() == (local.folder / "trace.csv").read_bytes()


@pytest.mark.slow
def test_two_runs_side_by_side_from_a_folder_that_shadows_our_packages(tmp_path):
    for name in ("nodes", "launch", "protocol", "sigmaloop", "numpy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    with contextlib.ExitStack() as stack:
        runs = [
            stack.enter_context(started("run", "miao", "--seed", 2, "--out", name, cwd=tmp_path))
            for name in "ab"
        ]
        assert [run.wait(PATIENCE) for run in runs] == [0, 0]
    assert (tmp_path / "a/trace.csv").read_bytes() == (tmp_path / "b/trace.csv").read_bytes()


@pytest.mark.slow
def test_results_are_replaced_only_when_asked(tmp_path):
    arguments = ["run", "mo-sinopoli", "--engine", "local", "--out", tmp_path]
    command(*arguments)
    (tmp_path / "notes.txt").write_text("mine")
    before = (tmp_path / "trace.csv").read_bytes()
    refused = command(*arguments)
    assert refused.returncode == 2 and "--force" in refused.stderr
    assert (tmp_path / "trace.csv").read_bytes() == before
    assert command(*arguments, "--force").returncode == 0
    assert (tmp_path / "trace.csv").read_bytes() != before
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_an_unwritable_folder_is_named_before_anything_starts(tmp_path):
    (tmp_path / "file").touch()
    done = command("run", "miao", "--out", tmp_path / "file" / "out")
    assert done.returncode == 2
    assert done.stderr.startswith("error: --out: cannot write to") and done.stderr.count("\n") == 1


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["network", "local"])
def test_a_full_disk_gives_a_clear_error_and_whole_rows(engine, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    done = real_command(*ENDLESS, "--out", tmp_path, "--engine", engine, preexec_fn=limit_file_size)
    assert done.returncode == 1
    assert "cannot write" in done.stderr and "trace.csv" in done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "trace.csv").read_bytes().endswith(b"\n")
    assert_aborted_and_whole(tmp_path)
