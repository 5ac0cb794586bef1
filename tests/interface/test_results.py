"""Runs, campaigns and analyses as a script holds them."""

import pickle
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import launch
import sigmaloop
from tests.campaigns.campaigning import contents
from tests.support import PATIENCE, by_formula, paper_scenario, quick_and_slow

HOSTILE = "<script>x</script> $\\bad{$ \x1b[2J"
SCENARIO = paper_scenario(title=HOSTILE, steps=60, attacks=[{"kind": "stealthy", "start": 10}])
STUDY = {"scenario": SCENARIO, "trials": 6, "seed": 2, "workers": 1}
STUDY["sweep"] = {"coding.kind": ["none", "keyed"], "attacks.0.bound": [0.5, 1]}


@pytest.fixture(autouse=True)
def nowhere_to_hide(tmp_path, monkeypatch):
    """Both the working folder and the temporary one are the test's own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def run():
    return sigmaloop.run(SCENARIO, engine="local")


@pytest.fixture(scope="module")
def campaign():
    return sigmaloop.campaign(**STUDY)


@pytest.mark.parametrize("engine", quick_and_slow(["local", "network"], "local"))
def test_a_run_leaves_nothing_and_is_saved_later_as_if_it_had_had_a_folder(engine, tmp_path):
    result = sigmaloop.run(SCENARIO, engine=engine, capture=engine == "network")
    assert repr(result) and result._repr_html_() and len(result.trace["step"]) == 60
    assert result.folder is None and not any(tmp_path.iterdir())
    saved = pickle.loads(pickle.dumps(result)).save("later")
    sigmaloop.run(SCENARIO, "at once", engine="local")
    later, at_once = contents(saved.folder), contents(tmp_path / "at once")
    assert all(later[name] == at_once[name] for name in ("trace.csv", "scenario.toml"))
    assert saved.summary == result.summary and ("links.pcap" in later) == (engine == "network")


def test_saving_replaces_nothing_unless_forced(run):
    other = sigmaloop.run(SCENARIO, "taken", engine="local", seed=9)
    before = contents(other.folder)
    with pytest.raises(sigmaloop.InputError, match=r"^out: .*force=True"):
        run.save("taken")
    assert contents(other.save("taken", force=True).folder) == before
    (other.folder / "notes.txt").touch()
    assert contents(other.save("taken/copy").folder) == before
    assert run.save("taken", force=True).summary == run.summary
    assert (other.folder / "notes.txt").exists()


def test_a_failure_or_an_interrupt_leaves_nothing_either(tmp_path):
    def interrupt(*counts):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sigmaloop.run(SCENARIO, engine="local", progress=interrupt)
    with pytest.raises(KeyboardInterrupt):
        sigmaloop.campaign(**STUDY, progress=interrupt)
    assert not any(tmp_path.iterdir())


def test_launch_still_writes_a_folder():
    result = launch.run(SCENARIO, engine="local")
    assert result.folder.parent.name == "results" and isinstance(result, sigmaloop.RunResult)
    assert launch.RunResult(result.folder, result.summary) == result


@pytest.mark.slow
@pytest.mark.usefixtures("no_report", "no_workers")
def test_a_saved_campaign_is_the_one_that_a_folder_would_have_held(campaign, tmp_path):
    assert campaign.folder is None and campaign.trials("seed")["seed"].shape == (24,)
    assert not any(tmp_path.iterdir())
    saved, direct = campaign.save("later"), sigmaloop.campaign(**STUDY, out="at once")
    assert contents(saved.folder) == contents(direct.folder)
    counts = []
    sigmaloop.campaign(**STUDY, out="later", progress=lambda *each: counts.append(each))
    assert counts == []  # it has finished there
    with pytest.raises(sigmaloop.InputError, match="force=True"):
        campaign.save(sigmaloop.run(SCENARIO, "a run", engine="local").folder)


@pytest.mark.usefixtures("no_report", "no_workers")
def test_data_frames_are_what_pandas_reads_from_the_files(run, campaign):
    def read(path):
        return pd.read_csv(path)

    pd.testing.assert_frame_equal(run.to_dataframe(), read(run.save("run").folder / "trace.csv"))
    folder = campaign.save("campaign").folder
    for table in ("cells", "trials"):
        ours, theirs = campaign.to_dataframe(table), read(folder / f"{table}.csv")
        texts = ["error", "isolated"]  # pandas reads an empty text as NaN
        ours, theirs = (each.drop(columns=texts, errors="ignore") for each in (ours, theirs))
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False)
    with pytest.raises(sigmaloop.InputError, match="did you mean 'trials'"):
        campaign.to_dataframe("trial")


def test_without_pandas_the_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"sigmaloop\[pandas\]"):
        run.to_dataframe()


@pytest.mark.slow
def test_runs_are_drawn_side_by_side_from_their_traces(run):
    coded = sigmaloop.run(SCENARIO.replace({"coding.kind": "keyed"}), engine="local")
    figure = run.plot(coded)
    figure.savefig("drawn.png")
    assert pyplot.gcf() is figure
    rows = np.reshape(figure.axes, (4, 2))
    for row, name in zip(rows, ("x_1", "statistic", "delta_z", "delta_e"), strict=True):
        for axes, result in zip(row, (run, coded), strict=True):
            np.testing.assert_array_equal(axes.lines[0].get_ydata(), result.trace[name])
        assert row[0].get_ylim() == row[1].get_ylim()
        assert ("detector" in row[0].get_ylabel()) == (name == "statistic")
    assert "Not caught" in rows[0, 0].get_title() and "Caught at" in rows[0, 1].get_title()


def test_a_campaign_is_drawn_from_its_cells(campaign):
    detected, _, damage = campaign.plot().axes
    for axes, name in ((detected, "detection_probability"), (damage, "damage_median")):
        assert [bar.get_width() for bar in axes.patches] == [cell[name] for cell in campaign.cells]
    with pytest.raises(sigmaloop.InputError, match="did you mean 'survival'"):
        campaign.plot("survive")


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "kind", ["cells", "detection", "alarm-rate", "breaches", "roc", "survival", "trend"]
)
def test_every_figure_of_a_campaign_can_be_had(campaign, kind, tmp_path):
    campaign.plot(kind).savefig("drawn.png")
    assert (tmp_path / "drawn.png").stat().st_size > 5000


@pytest.mark.slow
def test_a_campaign_with_no_attack_and_no_axis_is_drawn_or_says_why_not():
    quiet = sigmaloop.campaign(scenario=paper_scenario(steps=20), trials=3)
    quiet.plot().savefig("drawn.png")
    with pytest.raises(sigmaloop.InputError, match="needs an attack"):
        quiet.plot("roc")


def test_an_analysis_has_its_tables_and_its_figure():
    analysis = by_formula(paper_scenario(steps=10))
    states = analysis.to_dataframe("states")
    assert states.state.tolist() == ["x_0", "x_1"] and analysis.to_dataframe().empty
    np.testing.assert_allclose(states.reach, [12.682, 53.827], atol=1e-3)  # docs/theory.md's
    [axes] = analysis.plot().axes
    ends = [bar.get_x() + bar.get_width() for bar in axes.patches]
    np.testing.assert_allclose(ends, (states.reach / states.upper)[::-1])
    assert "x_1" in repr(analysis) and "state 2" not in str(analysis)


@pytest.mark.parametrize("name", quick_and_slow(["run", "campaign", "analysis"], "analysis"))
def test_a_report_is_one_file(name, request, tmp_path):
    result = by_formula(SCENARIO) if name == "analysis" else request.getfixturevalue(name)
    page = result.report("deep/report.html").read_text()
    assert contents(tmp_path).keys() == {"deep/report.html"}
    assert "<img" in page and "<a " not in page and "<script>" not in page
    with pytest.raises(sigmaloop.InputError, match=r"^path: cannot write"):
        result.report("deep")


def test_results_show_briefly_and_names_stay_text(run, campaign):
    for result in (run, campaign, by_formula(SCENARIO)):
        assert len(repr(result).splitlines()) < 15 and "\x1b" not in repr(result)
        assert "&lt;script&gt;" in result._repr_html_() and "<script>" not in result._repr_html_()
    with pytest.raises(sigmaloop.InputError, match="has no folder"):
        run.report()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "printed"), [("", "completed"), ("import launch;", "another of that name")]
)
def test_a_launch_py_beside_the_script_is_not_taken_for_ours(first, printed, tmp_path):
    (tmp_path / "launch.py").touch()
    script = f"{first}import sigmaloop; print(sigmaloop.run('mo-sinopoli', engine='local'))"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=PATIENCE
    )
    assert printed in done.stdout + done.stderr
