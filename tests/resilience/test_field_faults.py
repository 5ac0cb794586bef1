"""What goes wrong round a run: other programs, signals, full disks and odd terminals."""

import contextlib
import json
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import zmq

import launch
from launch.provisioning import default_addresses, provision
from nodes.monitor.recording import folder as run_folder
from nodes.monitor.recording.latency import Laps
from nodes.roles.build import build_node
from nodes.runtime.reporter import Reporter
from protocol import telemetry
from protocol.addresses import Address
from protocol.messages import NodeState
from protocol.transport import Sockets
from sigmaloop import InputError, Scenario
from tests.support import (
    PATIENCE,
    command,
    paper_scenario,
    quick_and_slow,
    real_command,
    rows_written,
    started,
    wait_until,
)

ENDLESS = ("run", "miao", "--set", "steps=10000000")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.mark.parametrize("stranger", quick_and_slow(["pub", "web", "mute"], "pub"))
def test_a_sender_finds_its_peer_after_a_stranger_held_the_port(stranger):
    bundle = provision(paper_scenario(), default_addresses(), curve=False)["sensor"]
    address = Address("127.0.0.1", free_port())
    with zmq.Context() as context, contextlib.ExitStack() as stack:
        own = Address("127.0.0.1", free_port())
        sockets = stack.enter_context(
            contextlib.closing(Sockets(bundle, own, {"attacker": address}, None))
        )
        if stranger == "pub":
            with (
                context.socket(zmq.PUB) as wrong,
                wrong.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events,
            ):
                wrong.bind(str(address))
                assert events.poll(1000 * PATIENCE)
        else:
            with socket.create_server(address) as server:
                caller = stack.enter_context(server.accept()[0])
                caller.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9 * (stranger == "web"))
        inbox = stack.enter_context(context.socket(zmq.PULL))

        def bound():
            with contextlib.suppress(zmq.ZMQError):  # ZeroMQ frees a port in its own time
                return inbox.bind(str(address))

        def delivered():
            sockets.redial()
            sockets.send("attacker", b"hello")
            return inbox.poll(20)

        wait_until(bound)
        wait_until(delivered)
        assert inbox.recv() == b"hello"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["network", "local"])
def test_a_live_folder_is_locked_and_ctrl_c_says_where_the_trace_is(engine, tmp_path):
    with started(*ENDLESS, "--engine", engine, "--seed", 1, "--out", tmp_path) as run:
        wait_until(lambda: rows_written(tmp_path) > 0)
        with pytest.raises(InputError, match="another run or campaign is writing"):
            launch.run(paper_scenario(seed=2), tmp_path, engine="local", force=True)
        with pytest.raises(InputError, match="another run or campaign is writing"):
            launch.campaign(scenario="miao", trials=2, out=tmp_path, force=True)
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE) == 130
        said = run.stderr.read()
    assert f"after {rows_written(tmp_path):,} steps; the trace so far is in {tmp_path}" in said
    assert Scenario.load(tmp_path).seed == 1
    assert launch.run(paper_scenario(steps=5), tmp_path, engine="local", force=True).trace


def test_a_monitor_that_outlives_its_supervisor_keeps_the_lock(tmp_path):
    with contextlib.ExitStack() as monitor:
        with run_folder.claimed(tmp_path, "", force=False):
            monitor.enter_context(run_folder.locked(tmp_path, joining=True))
        with pytest.raises(InputError, match="is writing"):
            launch.run(paper_scenario(), tmp_path, engine="local", force=True)


@pytest.mark.slow
def test_the_local_engine_refreshes_its_summary(tmp_path):
    with started(*ENDLESS, "--engine", "local", "--out", tmp_path):
        wait_until(lambda: rows_written(tmp_path) > 1000)
        wait_until(lambda: launch.RunResult.open(tmp_path).summary["steps"] > 1000)
    summary = launch.RunResult.open(tmp_path).summary
    assert summary["status"] == "aborted" and summary["alarms"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 1500])
def test_a_start_on_a_full_disk_does_not_block_the_retry(room, tmp_path):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    line = ("run", "miao", "--engine", "local", "--out", tmp_path)
    failed = real_command(*line, preexec_fn=fill)
    assert failed.returncode in (1, 2) and "cannot write" in failed.stderr
    assert launch.run("miao", tmp_path, engine="local").summary["status"] == "completed"


def test_a_scenario_of_the_users_own_is_never_taken_for_a_failed_start(tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(InputError, match="already holds"):
        launch.run("miao", tmp_path, engine="local")
    assert (tmp_path / "scenario.toml").read_text() == "mine"


@pytest.mark.slow
def test_nohup_protects_a_node(tmp_path):
    peers = [f"--{role}=127.0.0.1:{free_port()}" for role in ("listen", "attacker", "monitor")]
    assert command("provision", "miao", "--out", tmp_path).returncode == 0
    line = ("node", "sensor", "--bundle", tmp_path / "sensor", "--wait", 2, *peers)
    with started(*line, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)) as node:
        assert "listening" in node.stderr.readline()
        node.send_signal(signal.SIGHUP)
        assert "gave up after 2 s" in node.stderr.read()


@pytest.mark.slow
def test_a_stopped_campaign_worker_is_replaced(tmp_path):
    (tmp_path / "c.toml").write_text('scenario = "miao"\ntrials = 3000\nseed = 1')
    with started("campaign", "c.toml", "--workers", 1, cwd=tmp_path) as campaign:

        def worker():
            children = psutil.Process(campaign.pid).children()
            return [each for each in children if "launch.campaigns.worker" in each.cmdline()]

        wait_until(worker)[0].suspend()
        assert campaign.wait(PATIENCE) == 0
        assert "a worker has been stopped" in campaign.stderr.read()
    assert launch.CampaignResult.open(tmp_path / "results/c").cells[0]["trials"] == 3000


@pytest.mark.slow
def test_packages_of_the_same_names_on_pythonpath_do_no_harm(tmp_path):
    for name in ("launch", "nodes", "protocol"):
        (tmp_path / "ros" / name).mkdir(parents=True)
        (tmp_path / "ros" / name / "__init__.py").write_text("raise SystemExit('not ours')")
    (tmp_path / "c.toml").write_text('scenario = "miao"\ntrials = 2')
    for arguments in (["run", "miao", "--set", "steps=60"], ["campaign", "c.toml"]):
        done = subprocess.run(
            [sys.executable, "-m", "sigmaloop", *arguments], cwd=tmp_path, capture_output=True,
            text=True, env=os.environ | {"PYTHONPATH": str(tmp_path / "ros")}, timeout=PATIENCE,
        )  # fmt: skip
        assert done.returncode == 0, done.stderr


SLOW_ATTACKER = """
import time
from sigmaloop import Attack
class Slow(Attack):
    kind = "slow"
    def listen(self, tap): time.sleep(0.01)
"""


@pytest.mark.slow
def test_too_short_a_period_is_the_first_thing_said(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_ATTACKER)
    keys = ["steps=300", "clock={mode='wall-clock', period=0.002}", "attacks=[{kind='slow'}]"]
    options = [word for key in keys for word in ("--set", key)]
    done = command("run", "miao", *options, "--plugin", "slow.py", "--out", "run", cwd=tmp_path)
    assert done.stdout.startswith("WARNING: the loop missed 300 of its 300 deadlines"), done.stderr
    needed = json.loads((tmp_path / "run/summary.json").read_text())["period_needed"]
    assert needed is None or (needed >= 0.01 and f"clock.period = {needed:g}" in done.stdout)


@pytest.mark.parametrize(
    ("latencies", "least", "most"),
    [
        (np.full(500, 0.003), 0.003, 0.0031),  # several steps are in the ring, and none waits
        (0.011 + 0.008 * np.arange(500), 0.011, 0.022),  # one node takes 10 ms, so steps queue
    ],
)
def test_the_period_needed_leaves_out_the_queue(latencies, least, most):
    laps = Laps(0.002)
    laps.add(latencies.tolist())
    assert least <= laps.period_needed() <= most


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["latin-1", "ascii"])
def test_a_plain_terminal_gets_symbols_spelt_and_no_escape_codes(encoding, tmp_path):
    title = r'title="Σ\u001b[2J\u009b"'
    line = ("run", "miao", "--engine", "local", "--set", title, "--out", tmp_path)
    done = real_command(*line, env=os.environ | {"PYTHONIOENCODING": encoding}, encoding=encoding)
    assert "\nSigma\\x1b[2J\\x9b\n" in done.stdout and "|dz|" in done.stdout, done.stderr


def test_a_wrong_key_cannot_write_to_the_terminal_either():
    assert "\x1b" not in command("run", "miao", "--set", "\x1b[2J=1").stderr


@pytest.mark.parametrize("text", ["127.0.0..1:5601", ".:1", f"{'a' * 64}:1", "a b:1", "a\0:1"])
def test_a_malformed_host_is_bad_input(text):
    with pytest.raises(InputError, match="is not an address"):
        Address.parse(text, "--listen")


def test_tls_without_certificates_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="TLS needs certificates"):
        launch.campaign(scenario="miao", out=tmp_path, scheduler=f"tls://127.0.0.1:{free_port()}")


DETECTORS = """
from sigmaloop import Detector
class Smooth(Detector):
    kind = "smooth"
    def settle(self, model): self.threshold = 9.0
    def prepare(self, model, trials):
        super().prepare(model, trials)
        self.level = 0
    def statistic(self, evidence):
        self.level = 0.9 * self.level + 0.1 * evidence.g
        return self.level
class Forgetful(Smooth):
    kind, declares = "forgetful", ("memoryless",)
    def statistic(self, evidence): return evidence.g
"""


@pytest.mark.parametrize(
    ("kind", "warned"),
    [("smooth", 1), ("forgetful", 0), ("cusum", 1), ("two-sided", 1), ("windowed", 1), ("chi2", 0)],
)
def test_jitter_is_warned_of_for_any_detector_with_memory(kind, warned, tmp_path):
    (tmp_path / "own.py").write_text(DETECTORS)
    scenario = paper_scenario(
        detector={"kind": kind}, links={"sensor": {"jitter": 2}}, plugins=[tmp_path / "own.py"]
    )
    assert sum("overtake" in each for each in scenario.warnings) == warned


@pytest.mark.slow
def test_a_finished_node_waits_for_a_slow_monitor_to_take_its_last_rows():
    """A large plant's rows overflow the kernel's buffers, and so wait in the node itself."""
    scenario = paper_scenario(clock={"timeout": PATIENCE})
    bundle = provision(scenario, default_addresses(), curve=False)["plant"]
    with zmq.Context() as context, context.socket(zmq.PULL) as monitor:
        monitor.rcvhwm, monitor.rcvbuf, monitor.rcvtimeo = 1, 2**16, 1000 * PATIENCE
        address = Address("127.0.0.1", monitor.bind_to_random_port("tcp://127.0.0.1"))
        sockets = Sockets(bundle, Address("127.0.0.1", 0), {"monitor": address}, None)
        for _ in range(3):
            wait_until(lambda: sockets.send("monitor", bytes(2**22), wait=True))
        node, process = build_node(bundle), SimpleNamespace(stopping=False)
        Reporter(node, sockets, process).close(NodeState.FINISHED)
        closing = threading.Thread(target=sockets.close)
        closing.start()
        closing.join(2)
        assert closing.is_alive()
        frames = [monitor.recv() for _ in range(4)]
        closing.join()
    assert telemetry.decode(frames[-1]).state is NodeState.FINISHED
