"""A plug-in keeps its kind, and its keys, when a later release uses the same names."""

import os

import numpy as np
import pytest

import launch
from sigmaloop import analyse
from tests.support import frames, paper_scenario, real_command

SOURCE = """
from dataclasses import dataclass
import numpy as np
from sigmaloop import Attack, Code, parameter

class Mine(Attack):
    kind = "{kind}"
    def settle(self, model): self.offset = 7.0
    def tamper(self, tap): return tap.values + self.offset

@dataclass(kw_only=True)
class Gain(Code):
    kind = "gain"
    units: float = parameter(1.0, doc="")
    def sigma(self, epoch): return self.units * np.eye(self.width)[None]
"""


def added(folder):
    trace = launch.RunResult.open(folder).trace
    return trace["received_0"] - trace["sent_0"]


@pytest.mark.parametrize("kind", ["zero-alarm", "steer", "shorten", "keep-alive"])
def test_a_file_keeps_its_kind(kind, tmp_path):
    (file := tmp_path / "mine.py").write_text(SOURCE.format(kind=kind))
    coding = {"kind": "gain", "units": 2}
    scenario = paper_scenario(steps=5, coding=coding, attacks=[{"kind": kind}], plugins=file)
    trace = launch.run(scenario, tmp_path / "run", engine="local").trace
    assert added(tmp_path / "run") == pytest.approx([7] * 5)
    assert trace["sent_0"] == pytest.approx(2 * trace["y_0"])
    ours = paper_scenario(steps=5, attacks=[{"kind": f"sigmaloop.{kind}"}], plugins=file)
    plain = paper_scenario(steps=5, attacks=[{"kind": kind}])
    np.testing.assert_array_equal(frames(ours, [0])["x"], frames(plain, [0])["x"])


@pytest.mark.slow
def test_an_installed_package_keeps_its_kind(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE.format(kind="steer"))
    (info := tmp_path / "mine-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[sigmaloop.attacks]\nsteer = mine:Mine\n")
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    keys = ["--set", 'attacks=[{kind="steer"}]', "--set", "steps=5", "--out", tmp_path / "run"]
    done = real_command("run", "miao", *keys, env=os.environ | {"PYTHONPATH": path})
    assert done.returncode == 0, done.stderr
    assert added(tmp_path / "run") == pytest.approx([7] * 5)


@pytest.mark.slow
def test_analyse_still_tries_the_built_in(tmp_path):
    (file := tmp_path / "mine.py").write_text(SOURCE.format(kind="zero-alarm"))
    threats = analyse(paper_scenario(steps=30, plugins=file)).threats
    (threat,) = (each for each in threats if each.name == "zero-alarm")
    assert (threat.attacks[0]["kind"], threat.unseen) == ("sigmaloop.zero-alarm", 1)


def test_a_code_keeps_its_kind(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        SOURCE.format(kind="mine").replace('"gain"', '"modular"')
    )
    scenario = paper_scenario(steps=5, coding={"kind": "modular", "units": 2}, plugins=file)
    trace = launch.run(scenario, tmp_path / "run", engine="local").trace
    assert trace["sent_0"] == pytest.approx(2 * trace["y_0"])
