import numpy as np
import pytest

from launch.commands import demo_runs as demo
from tests.support import command, trials


@pytest.mark.slow
def test_the_story_holds_across_seeds():
    undefended, coded, learnt, rotated, protected = (
        trials(each, 500) for each in demo.scenarios(0)
    )
    for unseen in (undefended, learnt):
        assert np.isnan(unseen["stealth_time"]).all() and (unseen["stealth_damage"] > 70).all()
        assert unseen["attacked_alarms"].sum() < 0.02 * unseen["attacked_steps"].sum()
    for exposed in (coded, rotated):
        assert (exposed["stealth_time"] <= 15).all() and (exposed["stealth_damage"] < 8).all()
        assert (exposed["attacked_alarms"] > 0.6 * exposed["attacked_steps"]).all()
    assert np.isnan(protected["unsafe_step"]).all()
    assert (protected["trip_step"] <= 52).all() and np.median(protected["trip_step"]) == 50


@pytest.mark.slow
def test_the_command_ends_with_a_table_and_a_figure(tmp_path):
    done = command("demo", "--out", tmp_path)
    assert done.returncode == 0
    rows = {line.split()[0]: line for line in done.stdout.splitlines() if line.strip()}
    assert "never" in rows["undefended"] and "12 steps" in rows["coded"]
    assert "never" in rows["learnt"] and "steps" in rows["rotated"]
    assert "unsafe" in rows["undefended"] and " tripped at" in rows["protected"]
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert all((tmp_path / act.name / "trace.csv").exists() for act in demo.ACTS)
