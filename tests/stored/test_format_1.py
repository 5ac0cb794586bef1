"""What format 1 stored must open whole in every later release. Never regenerate `format-1`.

Its bundles have zeros in place of keys.
"""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import launch
import sigmaloop
from launch.local_engine import MemoryRing
from protocol import bundle as bundles
from protocol.messages import ROLES
from tests.rings import play
from tests.support import command

STORED = Path(__file__).parent / "format-1"


def test_a_stored_scenario_gives_its_stored_trace_and_summary(tmp_path):
    stored = launch.RunResult.open(STORED / "run")
    again = launch.run(STORED / "run" / "scenario.toml", tmp_path, engine="local")
    assert len(stored.trace["step"]) == 30
    for name, column in stored.trace.items():
        np.testing.assert_allclose(again.trace[name], column, rtol=1e-7, atol=1e-7, err_msg=name)
    for key in stored.summary.keys() - {"versions", "steps_per_second"}:
        value = stored.summary[key]
        approximate = isinstance(value, float | dict)
        assert again.summary[key] == (pytest.approx(value, abs=1e-7) if approximate else value), key


def test_stored_bundles_run():
    stored = {role: (STORED / "bundles" / f"{role}.json").read_bytes() for role in ROLES}
    trace = play(MemoryRing({role: bundles.from_json(text, role) for role, text in stored.items()}))
    expected = json.loads((STORED / "bundles" / "states.json").read_text())
    np.testing.assert_allclose(trace["x"], expected, rtol=1e-7, atol=1e-7)


def test_a_stored_campaign_opens_and_its_file_gives_the_same_trials(tmp_path):
    stored = launch.CampaignResult.open(STORED / "campaign")
    again = launch.campaign(STORED / "campaign.toml", tmp_path, workers=1)
    assert [cell["coding.period"] for cell in stored.cells] == [1, 5]
    for name in ("seed", "alarms", "max_delta_e"):
        np.testing.assert_allclose(again.trials(name)[name], stored.trials(name)[name], rtol=1e-7)


@pytest.mark.parametrize("name", ["run", "campaign"])
def test_a_stored_folder_gets_a_report(name, tmp_path):
    shutil.copytree(STORED / name, tmp_path / name)
    assert command("report", tmp_path / name).returncode == 0
    assert (tmp_path / name / "report.html").exists()


def test_every_released_name_and_parameter_is_still_there():
    for path, released in json.loads((STORED / "interface.json").read_text()).items():
        package, name = path.split(".")
        found = getattr({"sigmaloop": sigmaloop, "launch": launch}[package], name)
        if released:
            assert set(released) <= inspect.signature(found).parameters.keys(), path
