"""A real `dask scheduler` and two `dask worker`s on loopback, each in a folder of its own."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import launch
from launch.campaigns.cluster import compute_there
from sigmaloop import RunError
from tests.campaigns.campaigning import contents, gated_campaign, waiting_workers, write_campaign
from tests.support import PATIENCE, real_command, started, wait_until

pytestmark = pytest.mark.usefixtures("no_report")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def dask(folder, *arguments):
    folder.mkdir()
    line = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    settings = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(line, cwd=folder, env=settings, stdout=log, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def address_in(file):
    with contextlib.suppress(OSError, ValueError):
        return json.loads(file.read_text())["address"]
    return None


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_files(tmp_path):
    file, plugin, gate = gated_campaign(tmp_path)
    found = tmp_path / "scheduler.json"
    with ThreadPoolExecutor(1) as thread, contextlib.ExitStack() as stack:
        options = ["--port", 0, "--scheduler-file", found]
        stack.enter_context(dask(tmp_path / "scheduler", "scheduler", *options))
        address = wait_until(lambda: address_in(found))
        options = [address, "--nthreads", 1, "--no-nanny"]
        workers = [stack.enter_context(dask(tmp_path / name, "worker", *options)) for name in "ab"]
        hidden = plugin.with_suffix(".hidden")

        def hide_plugin(done, total):  # workers must not need the file
            if not hidden.exists():
                plugin.rename(hidden)

        running = thread.submit(
            launch.campaign, file, tmp_path / "cluster", scheduler=address, plugins=plugin,
            progress=hide_plugin,
        )  # fmt: skip
        busy = wait_until(lambda: waiting_workers(gate) or (running.done() and running.result()))
        victim = next(worker for worker in workers if worker.pid in busy)
        victim.kill()
        victim.wait()
        (gate / "open").touch()
        running.result(120)
    hidden.rename(plugin)
    launch.campaign(file, tmp_path / "local", plugins=plugin)
    assert contents(tmp_path / "cluster") == contents(tmp_path / "local")


@pytest.mark.slow
def test_a_lost_scheduler_is_one_sentence(tmp_path):
    found = tmp_path / "scheduler.json"
    with dask(tmp_path / "d", "scheduler", "--port", 0, "--scheduler-file", found) as scheduler:
        with started(
            "campaign", write_campaign(tmp_path), "--out", tmp_path / "out",
            "--scheduler", wait_until(lambda: address_in(found)),
            env=os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s"},
        ) as process:  # fmt: skip
            assert "has no workers" in process.stderr.readline()
            scheduler.kill()
            errors = process.communicate(timeout=PATIENCE)[1]
        assert process.returncode == 1
        assert "was lost" in errors.splitlines()[-1]


@pytest.mark.slow
def test_no_scheduler_is_one_sentence(tmp_path):
    with socket.socket() as deaf:  # bound but not listening, so it is ours and refuses
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        ended = real_command(
            "campaign", write_campaign(tmp_path), "--out", tmp_path / "out", "--scheduler", address,
            env=os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"},
        )  # fmt: skip
    assert ended.returncode == 1
    assert ended.stderr.startswith("error: no Dask scheduler answers")


def test_a_worker_of_another_version_is_refused():
    with pytest.raises(RunError, match="install the same"):
        compute_there({"sigmaloop": "0.0.0"}, b"")
