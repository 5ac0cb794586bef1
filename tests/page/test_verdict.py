"""When an attack counts as caught, and the one verdict that every place gives."""

import html
import json
import shutil

import numpy as np
import pytest

import sigmaloop
from launch.engines.results import RunFolder
from launch.reports.replay import recordings
from launch.reports.stored_run import StoredRun
from nodes.monitor.page.feed import encode
from nodes.monitor.page.recording import moment
from nodes.monitor.recording.catch import Catch, CatchWithoutTwin, too_many
from nodes.monitor.verdict import verdicts
from sigmaloop.scenario.scenario import experiment_of
from tests.docs.pages import ROOT
from tests.page.viewing import LEARNING, STEALTHY, Show, announced_url, fetch
from tests.support import PATIENCE, command, frames, paper_scenario, quick_and_slow, started

STORED = ROOT / "tests" / "stored" / "format-1"
RUNS = sorted(path.name for path in (STORED / "runs").iterdir())
CHI2 = experiment_of(paper_scenario())


def caught_at(
    alarms, twin, statistic=None, *, start=0, block=1000, experiment=CHI2, usual=None, rule=Catch
):
    steps, catch = np.arange(len(alarms)), rule(experiment)
    measures = {
        "attacked_steps": steps >= start,
        "alarms": np.array(alarms, bool),
        "baseline_alarms": np.array(twin, bool),
        "peak": np.zeros(len(steps)) if statistic is None else np.array(statistic, float),
        "baseline_peak": np.zeros(len(steps)) if usual is None else np.array(usual, float),
    }
    for first in range(0, len(steps), block):
        part = slice(first, first + block)
        catch.add(steps[part], {name: each[part] for name, each in measures.items()})
    return catch.step


@pytest.mark.parametrize("block", [1, 4, 1000])
def test_nine_more_alarms_are_a_catch_however_the_rows_arrive(block):
    """9 − 0 ≥ 3√9. The two before the attack do not count, and later quiet undoes nothing."""
    alarms, twin = [1, 1, 0] + [1] * 9 + [1] * 500, [1, 1, 0] + [0] * 9 + [1] * 500
    assert caught_at(alarms, twin, start=3, block=block) == 11


def test_a_few_more_alarms_or_a_slightly_higher_rate_are_none():
    assert caught_at([1] * 8, [0] * 8) is None
    assert caught_at([1] * 2000, [1, 1, 0] * 666 + [1, 1]) is None


def test_one_alarm_is_a_catch_if_it_is_far_louder_than_threshold_and_twin():
    assert caught_at([0, 1], [0, 0], [1, 45]) is None  # the threshold is 9.21
    assert caught_at([0, 1], [0, 0], [1, 47]) == 1
    assert caught_at([0, 1], [0, 0], [1, 47], usual=[10, 1]) is None


def test_the_sign_test_counts_both_sides_and_more_than_twice_as_many_is_enough():
    alarms, usual = [16, 17, 200, 201], [3.5, 3, 100, 100]
    assert too_many(alarms, usual).tolist() == [False, True, False, True]


@pytest.mark.parametrize("block", [1, 3, 1000])
def test_the_twins_alarms_and_peak_are_carried_from_block_to_block(block):
    assert caught_at([1] * 30, [0, 0, 1] + [0] * 27, block=block) == 11  # 12 − 1 ≥ 3√13
    assert caught_at([0] * 4, [0] * 4, [0, 0, 0, 99], usual=[0, 0, 20, 0], block=block) is None


@pytest.mark.parametrize(("window", "needed"), [(1, 9), (2, 9), (6, 27)])
def test_a_window_asks_for_more_alarms_by_half_its_length(window, needed):
    detector = {"also": [{"kind": "windowed", "window": window}]}
    experiment = experiment_of(paper_scenario(detector=detector))
    assert caught_at([1] * 40, [0] * 40, experiment=experiment) == needed - 1


def test_a_threshold_below_one_can_be_passed_loudly_too():
    experiment = experiment_of(paper_scenario(detector={"false_alarm_rate": 0.9}))  # 0.21
    assert caught_at([1, 1], [1, 1], [1, 1.1], experiment=experiment) == 1


@pytest.mark.parametrize(("before", "needed"), [([0] * 8, 12), ([1] + [0] * 7, 14), ([], 12)])
def test_with_no_twin_the_yardstick_is_the_earlier_rate_or_the_one_asked_for(before, needed):
    """12 − 1 ≥ 3√13, and 14 − 2 ≥ 3√16."""
    alarms, start = before + [1] * 30, len(before)
    step = caught_at(alarms, alarms, start=start, block=4, rule=CatchWithoutTwin)
    assert step == start + needed - 1


DETECTORS = [{"kind": kind} for kind in ("cusum", "chi2", "windowed", "two-sided", "observer")]
SLOW_OBSERVER = {"kind": "observer", "agility": 1e-3}


@pytest.mark.parametrize(
    "detector", quick_and_slow([*DETECTORS, SLOW_OBSERVER], DETECTORS[0], SLOW_OBSERVER), ids=str
)
def test_false_alarms_alone_are_seldom_taken_for_a_catch(detector):
    """As under a perfect replay, the run's alarms are false ones but not the twin's.

    A rule with no allowance for bursts takes 6 to 11% of these for caught, where there are bursts.
    """
    scenario, count = paper_scenario(detector=detector), 1000
    run = frames(scenario, range(count))
    alarms, statistic = run["alarm"].T, run["statistic"].T
    caught = [
        caught_at(
            alarms[each], alarms[each - 1], statistic[each], usual=statistic[each - 1],
            experiment=experiment_of(scenario),
        )
        for each in range(count)
    ]  # fmt: skip
    assert sum(step is not None for step in caught) <= count / 100


def replayed(*folders):
    return recordings([StoredRun.of(RunFolder.open(folder)) for folder in folders])


def test_the_page_the_command_the_report_and_python_say_the_same(tmp_path):
    scenario = sigmaloop.Scenario.load("miao", {"seed": 1, "steps": 120})
    live = Show(scenario).play().snapshot()
    lines = ["{title}. {detail}".format(**live[card]) for card in ("verdict", "safety")]
    done = command(
        "run", "miao", "--seed=1", "--set=steps=120", "--engine=local", "--out", tmp_path
    )
    result = sigmaloop.RunResult.open(tmp_path)
    assert done.stdout.splitlines()[:2] == result.verdict.splitlines() == lines
    assert repr(result) == done.stdout.rstrip()
    opening = result.report().read_text().partition("</h1>\n")[2].splitlines()[:2]
    assert [html.unescape(each.partition("<b>")[2].replace("</b>", "")) for each in opening] == [
        f"{line}</p>" for line in lines
    ]


@pytest.mark.parametrize(
    "tables",
    [
        {"coding": {"kind": "givens", "period": 100}, "attacks": [LEARNING], "steps": 600},
        {
            "coding": {"kind": "keyed", "period": 7, "actuator": {"kind": "aead"}},
            "detector": {"also": [{"kind": "cusum"}]},
            "response": {"discard": True, "trip": {"alarms": 9, "within": 20}},
            "attacks": [{"kind": "bias", "observe": 30, "duration": 50, "link": "both"}],
        },
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_folder_is_shown_as_its_run_was(tables, tmp_path):
    scenario = paper_scenario(**tables)
    sigmaloop.run(scenario, tmp_path, engine="local")
    live, [stored] = Show(scenario).play().recording(), replayed(tmp_path)
    then, now = (json.loads(encode(each.snapshot)) for each in (live, stored))
    for each in (then, now):  # a folder holds no model, so these sizes are estimated
        sizes = [each.pop("usual_error"), *(state.pop("usual") for state in each["states"])]
        assert all(0.3 < size < 3 for size in sizes)
        assert all(abs(state.pop("rest")) < 2 for state in each["states"])
    assert now == then
    assert all(moment(stored, step) == moment(live, step) for step in range(0, 120, 7))


@pytest.mark.parametrize("name", RUNS)
def test_a_released_folder_has_a_verdict_and_a_page(name):
    result, [recording] = (
        sigmaloop.RunResult.open(STORED / "runs" / name),
        replayed(STORED / "runs" / name),
    )
    assert repr(result).startswith(recording.snapshot["verdict"]["title"])
    assert "Limits not checked" in result._repr_html_()
    assert recording.snapshot["steps"] == result.summary["steps"]
    assert not moment(recording, result.summary["steps"] - 2)["verdict"]["title"].startswith(
        "Caught"
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_trip_that_the_twin_makes_too_is_no_catch():
    scenario = paper_scenario(
        detector={"false_alarm_rate": 0.3},
        response={"trip": {"alarms": 3, "within": 10}},
        attacks=[STEALTHY | {"start": 0, "bound": 1e-3}],
    )
    attack, plant = sigmaloop.run(scenario, engine="local").verdict.splitlines()
    assert "not caught" in attack.lower() and plant.startswith("Shut down by false alarms")


def test_a_catch_among_missed_deadlines_is_no_good_news():
    scenario = paper_scenario(steps=60, coding={"kind": "aead"}, attacks=[STEALTHY])
    summary = sigmaloop.run(scenario, engine="local").summary
    timely, late = (verdicts(summary | {"missed_deadlines": missed})[0] for missed in (3, 4))
    assert (timely.tone, late.tone) == ("good", "wary") and "lateness" in late.detail


@pytest.mark.slow
def test_view_serves_two_folders_until_it_is_stopped(tmp_path):
    for name, code in (("off", "none"), ("on", "keyed")):
        scenario = paper_scenario(steps=70, coding={"kind": code}, attacks=[STEALTHY])
        sigmaloop.run(scenario, tmp_path / name, engine="local")
    with started("view", tmp_path / "off", tmp_path / "on") as view:
        url = announced_url(view.stderr)
        runs = json.loads(fetch(url, "/runs.json").body)
        assert [(run["title"], run["verdict"]["title"][:6]) for run in runs] == [
            ("off: miao", "Not ca"),
            ("on: miao", "Caught"),
        ]
        before = json.loads(fetch(url, "/moments.json?step=49").body)
        assert [each["verdict"]["title"] for each in before] == ["No attack to catch"] * 2
        view.terminate()
        assert view.wait(PATIENCE) == 0


@pytest.mark.parametrize(
    ("file", "text", "complaint"),
    [
        ("trace.csv", "", "holds no step"),
        ("trace.csv", "step,y_0\n0,1\n", "has no column"),
        ("scenario.toml", "[", "no readable scenario.toml"),
        ("summary.json", '{"format": 1}', "damaged summary.json"),
        ("campaign.json", "{}", "holds a campaign"),
    ],
)
def test_a_folder_that_cannot_be_shown_says_why(tmp_path, file, text, complaint):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    (folder / file).write_text(text)
    with pytest.raises(sigmaloop.InputError, match=complaint):
        replayed(folder)
