import json
import math
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import launch
from sigmaloop import InputError, RunError
from tests.campaigns.campaigning import (
    BASE,
    contents,
    gated_campaign,
    waiting_workers,
    write_campaign,
    write_plugin,
)
from tests.support import PATIENCE, real_command, started, wait_until

pytestmark = pytest.mark.usefixtures("no_report")


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def stored_blocks(out):
    return sorted((out / ".blocks").glob("[!.]*.npz"))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_campaign_leaves_no_worker_and_resumes_to_the_same_files(tmp_path, number):
    file, plugin, gate = gated_campaign(tmp_path)
    out = tmp_path / "out"
    with started("campaign", file, "--out", out, "--plugin", plugin, "--workers", 2) as process:
        wait_until(lambda: len(waiting_workers(gate)) == 2 and len(stored_blocks(out)) == 2)
        for force in (False, True):
            with pytest.raises(InputError, match="another campaign is writing"):
                launch.campaign(file, out, plugins=plugin, force=force)
        process.send_signal(number)
        errors = process.communicate(timeout=PATIENCE)[1]
    wait_until(lambda: all(map(is_gone, waiting_workers(gate))))
    assert "Traceback" not in errors
    assert number == signal.SIGKILL or (process.returncode, "resumes" in errors) == (130, True)
    with pytest.raises(InputError, match="unfinished"):
        launch.CampaignResult.open(out)

    (gate / "open").touch()
    progress = []
    launch.campaign(file, out, plugins=plugin, workers=1, progress=lambda *x: progress.append(x))
    assert progress == [(16, 32), (24, 32), (32, 32)]
    assert len(list(gate.glob("begun-*"))) == 2  # neither finished block was computed again
    launch.campaign(file, tmp_path / "whole", plugins=plugin, workers=1)
    assert contents(out) == contents(tmp_path / "whole")


def test_a_killed_worker_is_replaced(tmp_path):
    file, plugin, gate = gated_campaign(tmp_path)
    killed = []

    def kill_once(done, total):
        if done == 16:
            killed.append(wait_until(lambda: waiting_workers(gate)).pop())
            os.kill(killed[0], signal.SIGKILL)
            (gate / "open").touch()

    result = launch.campaign(file, tmp_path / "out", plugins=plugin, workers=1, progress=kill_once)
    assert killed
    assert [(cell["attacked"], cell["failed"]) for cell in result.cells] == [(8, 0)] * 4


def interrupt(file, out, **options):
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        launch.campaign(file, out, workers=1, progress=stop, **options)


@pytest.mark.usefixtures("no_workers")
def test_a_drawn_seed_is_kept_and_a_torn_block_is_computed_again(tmp_path):
    file, out = write_campaign(tmp_path, sweep={"coding.period": [1, 2]}), tmp_path / "out"
    file.write_text(file.read_text().replace("seed = 7", ""))
    interrupt(file, out)
    (block,) = stored_blocks(out)
    data = block.read_bytes()
    block.write_bytes(data[:300] + bytes(500) + data[800:])
    launch.campaign(file, out, workers=1)
    seed = json.loads((out / "campaign.json").read_text())["seed"]
    launch.campaign(file, tmp_path / "whole", seed=seed, workers=1)
    assert contents(out) == contents(tmp_path / "whole")


@pytest.mark.usefixtures("no_workers")
def test_every_change_is_noticed_and_a_comment_is_none(tmp_path):
    plant = tmp_path / "plant.json"
    plant.write_text('{"A": [[0.8, 0], [0.5, 1]], "B": [[1], [0.5]], "C": [[2, 0.5], [0, 1]]}')
    base = BASE | {"plant": {"file": "plant.json", "continuous": False}}
    file = write_campaign(tmp_path, base, sweep={"coding.period": [11, 12]}, window=9)
    plugin, out = write_plugin(tmp_path), tmp_path / "out"
    interrupt(file, out, plugins=plugin)
    before = contents(out)
    for path, old, new, words in [
        (file, "trials = 8", "trials = 9", "`trials`"),
        (file, "seed = 7", "seed = 8", "`seed`"),
        (file, "window = 9", "window = 8", "`window`"),
        (file, "12", "13", "the sweep"),
        (tmp_path / "base.toml", "start = 20", "start = 21", "the scenario"),
        (plant, "0.8", "0.7", "its plant"),
        (plugin, "values + 1", "values + 2", "a plug-in"),
    ]:
        text = path.read_text()
        path.write_text(text.replace(old, new))
        with pytest.raises(InputError, match=words):
            launch.campaign(file, out, plugins=plugin)
        path.write_text(text)
    assert contents(out) == before
    file.write_text(f"# a comment\n{file.read_text()}")
    assert len(launch.campaign(file, out, plugins=plugin).cells) == 2


@pytest.mark.usefixtures("no_workers")
def test_it_resumes_after_an_upgrade_that_samples_the_plant_a_bit_differently(tmp_path):
    def campaign_with(entry):
        plant = {"A": [[entry, 0], [0.5, 1]], "B": [[1], [0.5]], "C": [[2, 0.5], [0, 1]]}
        return write_campaign(tmp_path, BASE | {"plant": plant}, sweep={"coding.period": [1, 2]})

    out, progress = tmp_path / "out", []
    interrupt(campaign_with(0.8), out)
    manifest = out / "campaign.json"
    manifest.write_text(manifest.read_text().replace('"sigmaloop": "', '"sigmaloop": "0'))
    with pytest.raises(InputError, match="its plant"):
        launch.campaign(campaign_with(0.8 + 1e-9), out)
    with pytest.warns(UserWarning, match="another version"):
        file = campaign_with(math.nextafter(0.8, 1))
        launch.campaign(file, out, workers=1, progress=lambda *counts: progress.append(counts))
    assert progress == [(8, 16), (16, 16)]


@pytest.mark.usefixtures("no_workers")
def test_results_are_replaced_only_by_force_and_other_files_never(tmp_path):
    file, out = write_campaign(tmp_path, sweep={"coding.period": [1, 2]}), tmp_path / "out"
    out.mkdir()
    for name in ("trials.csv", "notes.txt"):
        (out / name).write_text("mine")
    with pytest.raises(InputError, match=r"already holds trials\.csv"):
        launch.campaign(file, out)
    assert contents(out) == {"trials.csv": b"mine", "notes.txt": b"mine"}
    launch.campaign(file, out, force=True, workers=1)
    written = (out / "trials.csv").stat().st_mtime_ns
    launch.campaign(file, out)
    assert (out / "trials.csv").stat().st_mtime_ns == written
    launch.campaign(file, out, sweep={}, force=True)
    assert [path.name for path in (out / "scenarios").iterdir()] == ["cell-0.toml"]
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_a_write_that_fails_is_one_sentence_and_can_be_resumed(tmp_path):
    file, out = write_campaign(tmp_path, trials=100), tmp_path / "out"

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    ended = real_command("campaign", file, "--out", out, preexec_fn=little_room)
    assert ended.returncode == 1
    assert ended.stderr.startswith("error: cannot write")
    assert not list(out.rglob("*.draft"))
    assert launch.campaign(file, out).cells[0]["attacked"] == 100


def test_too_small_a_disk_is_found_before_any_work(tmp_path, monkeypatch):
    usage = psutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr("shutil.disk_usage", lambda path: usage)
    with pytest.raises(RunError, match="make room"):
        launch.campaign(write_campaign(tmp_path, trials=10**6), tmp_path / "out")


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_cannot_shadow_the_workers(tmp_path):
    working = tmp_path / "working"
    working.mkdir()
    for name in ("launch", "nodes", "pickle"):
        (working / f"{name}.py").write_text("raise SystemExit('shadowed')")
    script = Path(__file__).parents[2] / "examples" / "campaigns" / "rotation_angle.py"
    line = [sys.executable, script, "out", "20"]
    ended = subprocess.run(line, cwd=working, capture_output=True, text=True, timeout=120)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.count("detected in") == 5
    assert (working / "out" / "figures" / "trend-degrees.pdf").exists()
