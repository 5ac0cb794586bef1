"""`run --watch` and `node monitor --page`, as real processes."""

import os
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

import launch
from launch.engines.supervisor import watchable_clock
from launch.provisioning import default_addresses, provision, write_bundles
from protocol.addresses import Address
from sigmaloop import Scenario
from tests.page.viewing import announced_url, fetch, snapshot_at
from tests.support import PATIENCE, command, paper_scenario, started, wait_until


def heed_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits "ignore"


def stalled_client(url):
    client = socket.create_connection(("127.0.0.1", urlsplit(url).port))
    client.sendall(b"GET /snapshot.json HTTP/1.1\r\nHost: loc")
    return client


@pytest.mark.slow
def test_on_a_terminal_the_page_outlives_the_run_until_ctrl_c(tmp_path):
    keys = {"steps": 60, "seed": 3, "clock.period": 0.005, "clock.timeout": 60}
    settings = [f"--set={key}={value}" for key, value in keys.items()]
    ours, theirs = os.openpty()
    arguments = ("run", "miao", "--watch", "--out", tmp_path / "watched", *settings)
    with (
        os.fdopen(ours, errors="replace") as terminal,
        started(*arguments, stdin=theirs, stderr=theirs, preexec_fn=heed_ctrl_c) as run,
    ):
        os.close(theirs)
        url = announced_url(terminal)
        nodes = psutil.Process(run.pid).children()
        with stalled_client(url):
            next(line for line in terminal if "until Ctrl-C" in line)
            assert snapshot_at(url)["status"] == "completed"
            run.send_signal(signal.SIGINT)
            assert run.wait(PATIENCE) == 0
        assert "completed after 60 steps" in run.stdout.read()
    assert nodes and not any(node.is_running() for node in nodes)
    watched = np.loadtxt(tmp_path / "watched" / "trace.csv", delimiter=",", skiprows=1)
    launch.run(Scenario.load("miao", keys), tmp_path / "plain", engine="local")
    plain = np.loadtxt(tmp_path / "plain" / "trace.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(watched, plain)


@pytest.mark.slow
def test_in_a_script_it_ends_by_itself(tmp_path):
    settings = ("--set=steps=3", "--set=clock.timeout=60")
    done = command("run", "miao", "--watch", *settings, "--out", tmp_path)
    assert done.returncode == 0 and "completed after 3 steps" in done.stdout
    with pytest.raises(ConnectionError):
        fetch(announced_url([done.stderr]))


@pytest.mark.parametrize(
    ("tables", "period"),
    [
        ({"steps": 100}, 0.1),
        ({"steps": 4000}, 0.01),
        ({"clock": {"period": 0}}, 0),
        ({"clock": {"mode": "wall-clock", "period": 0.5}}, 0.5),
    ],
)
def test_the_pace_is_the_scenarios_if_it_has_one(tables, period):
    assert watchable_clock(paper_scenario(**tables)).period == period


@pytest.mark.slow
def test_a_monitor_shows_why_it_gave_up_until_it_is_stopped(tmp_path):
    write_bundles(
        provision(paper_scenario(), default_addresses(), curve=True), tmp_path, force=True
    )
    with socket.create_server(("127.0.0.1", 0)) as probe:
        free = Address(*probe.getsockname())
    arguments = ("--bundle", tmp_path / "monitor", "--out", tmp_path / "run", "--listen", free)
    with started("node", "monitor", *arguments, "--page", "127.0.0.1:0", "--wait", 0) as monitor:
        url = announced_url(monitor.stderr)
        assert fetch(url, "/health").status == 200
        assert "waiting for the plant" in wait_until(lambda: snapshot_at(url).get("failure"))
        assert snapshot_at(url)["status"] == "aborted" and monitor.poll() is None
        monitor.terminate()
        assert monitor.wait(PATIENCE) == 1


@pytest.mark.slow
def test_nothing_of_the_page_is_imported_when_it_is_off():
    imports = "import sys, nodes.runtime.main, nodes.monitor.service, launch.engines.running"
    check = "assert not {'nodes.monitor.page', 'http.server'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", f"{imports}; {check}"], check=True)
