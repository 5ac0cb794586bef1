"""Follow the tutorial as a reader would, then check what it says of the results."""

import shutil
from itertools import pairwise

import pytest

import launch
from sigmaloop import Scenario
from tests.docs.pages import ROOT, blocks, commands, execute
from tests.support import trials

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(ROOT / "examples" / "tutorial", tmp_path_factory.mktemp("a") / "servo")


@pytest.fixture(scope="module")
def transcript(folder):
    """For each block of commands: their processes, and the output that the page quotes."""
    steps = []
    for language, text in blocks(ROOT / "docs" / "tutorial.md"):
        if language == "sh":
            steps.append(([execute(words, folder) for words in commands(text)], []))
        elif language == "text":
            steps[-1][1].extend(text.splitlines())
    return steps


@pytest.fixture(scope="module")
def cells(transcript, folder):
    result = launch.CampaignResult.open(folder / "evidence")
    return {(cell["defence"], cell["attack"]): cell for cell in result.cells}


def test_each_command_prints_what_the_page_quotes(transcript):
    for processes, quoted in transcript:
        printed = " ".join("".join(each.stdout + each.stderr for each in processes).split())
        status = 2 if quoted and quoted[0].startswith("error:") else 0
        assert {each.returncode for each in processes} == {status}, printed
        for line in quoted:
            assert " ".join(line.split()) in printed


def test_a_code_that_never_changes_is_no_better_than_none(cells):
    fixed, none = cells["givens, never changed", "eavesdropper"], cells["none", "eavesdropper"]
    assert fixed["damage_median"] == pytest.approx(none["damage_median"])
    assert fixed["detection_low"] <= fixed["baseline_probability"]


def test_a_shorter_period_is_better_but_never_detects_blanking(cells):
    order = ["givens, never changed", "givens, period 50", "givens, period 1", "keyed"]
    rows = [cells[defence, "eavesdropper"] for defence in order]
    for worse, better in pairwise(rows):
        assert worse["detection_high"] < better["detection_low"]
        assert worse["damage_median"] > better["damage_median"]
    for defence in order[:-1]:
        cell = cells[defence, "blanking"]
        assert cell["detection_probability"] <= cell["baseline_probability"]


def test_keyed_detects_both_at_no_cost(cells):
    for attack in ("eavesdropper", "blanking"):
        keyed, none = cells["keyed", attack], cells["none", attack]
        assert keyed["detection_probability"] == 1
        assert keyed["baseline_cost_mean"] == pytest.approx(none["baseline_cost_mean"])


def test_the_two_sided_detector_notices_blanking(cells, folder):
    number = cells["givens, period 1", "blanking"]["cell"]
    scenario = Scenario.load(
        folder / "evidence" / "scenarios" / f"cell-{number}.toml",
        {"detector.also": [{"kind": "two-sided"}]},
    )
    assert (trials(scenario, 200)["detection_delay"] < 100).all()


def test_the_last_defence_protects_the_servo_at_no_cost(transcript, folder):
    cells = launch.CampaignResult.open(folder / "protection").cells
    plain, quiet, *attacked = cells[0], *cells[4:]
    assert quiet["trip_probability"] == 0
    assert quiet["control_cost_mean"] == pytest.approx(plain["control_cost_mean"], rel=0.01)
    for cell in attacked:
        assert (cell["unsafe_probability"], cell["trip_probability"]) == (0, 1)
        assert cell["trip_delay_median"] <= 1


def test_the_figures_of_the_page_are_drawn(transcript, folder):
    shown = sorted(path.name for path in ROOT.glob("docs/images/tutorial-*"))
    assert sorted(path.name for path in folder.glob("*.png")) == shown != []


def test_the_replayed_trial_is_the_campaigns(transcript, folder):
    names = ("seed", "trip_step", "damage_after_alarm")
    row = launch.CampaignResult.open(folder / "protection").trials(*names, cell=6)
    summary = launch.RunResult.open(folder / "protected").summary
    assert [summary[name] for name in names] == pytest.approx([row[name][0] for name in names])
