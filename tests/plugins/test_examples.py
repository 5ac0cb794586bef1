import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import launch
from sigmaloop import InputError, Scenario
from tests.attacks.engines import assert_engines_agree
from tests.support import assert_rate, command, frames, paper_scenario, real_command, signal

EXAMPLES = Path(__file__).parents[2] / "examples" / "plugins"
SCENARIO = EXAMPLES / "scenario.toml"
FILES = [EXAMPLES / f"{name}.py" for name in ("ewma", "gains", "jam", "loudness")]
ENTRY_POINTS = """
[sigmaloop.attacks]
jam = jam:Jam
[sigmaloop.learners]
loudness = loudness:Loudness
[sigmaloop.detectors]
ewma = ewma:Ewma
[sigmaloop.codes]
gains = gains:Gains
"""


@pytest.fixture(scope="module")
def local_trace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local") / "run"
    launch.run(Scenario.load(SCENARIO, plugins=FILES), folder, engine="local")
    return (folder / "trace.csv").read_bytes()


def test_the_batch_engine_agrees_with_the_local_one(tmp_path):
    scenario = Scenario.load(SCENARIO, {"links.sensor.loss": 0.2}, plugins=FILES)
    assert not scenario.warnings
    assert_engines_agree(scenario, tmp_path)


@pytest.mark.slow
def test_the_network_engine_gives_the_same_bytes(tmp_path, local_trace):
    options = [word for file in FILES for word in ("--plugin", file)]
    done = command("run", SCENARIO, "--out", tmp_path / "run", *options)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "run" / "trace.csv").read_bytes() == local_trace


@pytest.mark.slow
def test_entry_points_give_the_same_bytes(tmp_path, local_trace):
    site = shutil.copytree(EXAMPLES, tmp_path / "site")
    (info := site / "mine-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    path = os.pathsep.join([str(site), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = os.environ | {"PYTHONPATH": path}
    done = real_command("run", SCENARIO, "--out", tmp_path / "run", env=environment)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "run" / "trace.csv").read_bytes() == local_trace


@pytest.mark.parametrize(
    "text",
    [
        'plugins = ["mine.py"]\nplant = "miao"',
        'plant = "miao"\n[[attacks]]\nkind = "mine"',
        'plant = "miao"\n[[attacks]]\nkind = "mine:Mine"',
        'plant = "miao"\n[[attacks]]\nkind = "bias"\nlearner = "mine.py"',
    ],
)
def test_a_scenario_file_alone_loads_no_code(text, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("open('ran', 'w').close()")
    (tmp_path / "scenario.toml").write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError):
        Scenario.load("scenario.toml")
    assert not (tmp_path / "ran").exists()


def test_an_attacks_normal_numbers_are_white_and_standard(tmp_path):
    scenario = paper_scenario(steps=600, attacks=[{"kind": "jam"}], plugins=FILES)
    trace = launch.run(scenario, tmp_path / "run", engine="local").trace
    noise = (signal(trace, "received") - signal(trace, "sent")) / np.sqrt([5.9609, 2.52487])
    pairs = np.hstack([noise[1:], noise[:-1]])
    np.testing.assert_allclose(pairs.T @ pairs / 599, np.eye(4), atol=4.5 * np.sqrt(2 / 599))


@pytest.mark.slow
def test_a_threshold_by_simulation_holds_in_the_loop(tmp_path):
    source = (EXAMPLES / "ewma.py").read_text()
    file = tmp_path / "ewma.py"
    file.write_text(source.replace("chi2_threshold(model.p)", "simulated_threshold(model)"))
    detector = {"kind": "ewma", "false_alarm_rate": 0.1}
    run = frames(paper_scenario(steps=50, detector=detector, plugins=[file]), range(2000))
    assert_rate(run["alarm"][-1].sum(), 2000, 0.1)
