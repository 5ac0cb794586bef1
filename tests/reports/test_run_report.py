import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import launch
from launch.engines.traces import read_thinned
from launch.reports.writing import write_report
from nodes.monitor.recording.folder import claimed
from sigmaloop import InputError
from sigmaloop.display.page import Page
from tests.support import command, paper_scenario


def run(folder, **tables):
    return launch.run(paper_scenario(**{"steps": 50, **tables}), folder, engine="local")


@pytest.mark.slow
def test_the_command_reports_a_run_with_lost_packets_and_a_torn_last_row(tmp_path):
    attacks = [{"kind": "stealthy", "start": 10, "learner": "oracle"}]
    result = run(tmp_path, title="<i>mine</i>", attacks=attacks, links={"sensor": {"loss": 0.5}})
    assert np.isnan(result.trace["statistic"]).any()
    trace = tmp_path / "trace.csv"
    trace.write_bytes(trace.read_bytes()[:-40])
    ended = command("report", tmp_path, "--parquet")
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, f"{tmp_path}/report.html\n", "")
    page = (tmp_path / "report.html").read_text()
    assert "&lt;i&gt;mine" in page
    assert "<i>" not in page
    assert "49 whole rows" in page
    assert page.count("<img") == len(list((tmp_path / "figures").glob("*.pdf"))) == 2
    statistic = pd.read_parquet(tmp_path / "trace.parquet").statistic
    np.testing.assert_array_equal(statistic, result.trace["statistic"][:49])


@pytest.mark.parametrize("trace", ["", "step,x_0,xh", "step,x_0\n", "step,x_0\n0,1."])
def test_a_run_that_recorded_nothing_says_so(tmp_path, trace):
    with claimed(tmp_path, paper_scenario().to_toml(), force=False):
        pass
    (tmp_path / "trace.csv").write_text(trace)
    page = write_report(tmp_path, parquet=True).read_text()
    assert "did not finish" in page
    assert "nothing to draw" in page


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "tables",
    [
        {"steps": 1, "attacks": [{"kind": "drop"}]},
        {"steps": 200, "attacks": [{"kind": "scale", "factor": -3.0}]},
        {"plant": {"A": [[0.5]], "C": [[1.0]]}, "attacks": [{"kind": "bias", "value": 1e308}]},
    ],
)
def test_odd_runs_are_drawn(tmp_path, tables):
    with np.errstate(all="ignore"):
        run(tmp_path, **tables)
    assert write_report(tmp_path).read_text().count("<img") == 2


def test_thinning_a_long_trace_keeps_every_spike(tmp_path):
    values = np.random.default_rng(0).normal(size=300_500)
    values[::7] = np.nan
    lines = [f"{step},{value!r}\n" for step, value in enumerate(values.tolist())]
    (tmp_path / "trace.csv").write_text("".join(["step,x_0\n", *lines]))
    thinned = read_thinned(tmp_path / "trace.csv")
    bins = pd.Series(values).groupby(np.arange(len(values)) // thinned.stride)
    np.testing.assert_array_equal(thinned.high["x_0"], bins.max())
    np.testing.assert_array_equal(thinned.low["x_0"], bins.min())


def test_other_folders_are_bad_input(tmp_path):
    with pytest.raises(InputError, match="give a run's or a campaign's folder"):
        write_report(tmp_path / "nowhere")
    run(tmp_path)
    with (tmp_path / "trace.csv").open("a") as trace:
        trace.write("1,two\n")
    with pytest.raises(InputError, match="not a trace"):
        write_report(tmp_path)


def drawn(folder, monkeypatch):
    """The panels of the detection figure and of the signals figure."""
    figures, exhibit = [], Page.exhibit
    with monkeypatch.context() as patch:
        patch.setattr(
            Page, "exhibit", lambda page, each: (figures.append(each.figure), exhibit(page, each))
        )
        write_report(folder)
    return [figure.axes for figure in figures]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "sent"), [("none", ["gauge [V]", "dial [V]"]), ("givens", ["sent_0", "sent_1"])]
)
def test_signals_have_the_plants_names_as_plain_text(tmp_path, monkeypatch, kind, sent):
    names = {
        "states": ["_level [cm]", r"$\nonsense{$"],
        "inputs": ["pump [l/s]"],
        "outputs": ["gauge [V]", "dial [V]"],
    }
    plant = {"A": [[0.8, 0], [0.5, 1]], "B": [[1], [0.5]], "C": [[2, 0.5], [0, 1]], **names}
    run(tmp_path, plant=plant, coding={"kind": kind})
    _, panels = drawn(tmp_path, monkeypatch)
    legends = [[text.get_text() for text in axes.get_legend().get_texts()] for axes in panels]
    assert legends == [names["states"], sent, names["inputs"]]


@pytest.mark.slow
def test_the_first_detectors_threshold_is_drawn_if_the_summary_has_it(tmp_path, monkeypatch):
    def levels():
        lines = drawn(tmp_path, monkeypatch)[0][0].lines
        return [line.get_ydata()[0] for line in lines if line.get_linestyle() == "--"]

    run(tmp_path, detector={"also": [{"kind": "cusum"}]})
    assert levels() == [pytest.approx(stats.chi2.ppf(0.99, 2))]
    summary = json.loads((tmp_path / "summary.json").read_text())
    del summary["thresholds"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert levels() == []


@pytest.mark.slow
def test_rounding_is_not_blown_up_and_states_go_by_their_columns(tmp_path, monkeypatch):
    assert 0 < run(tmp_path, coding={"kind": "givens"}).trace["delta_e"].max() < 1e-12
    detection, signals = drawn(tmp_path, monkeypatch)
    assert detection[2].get_ylabel() == "‖Δe‖" and detection[2].get_ylim()[1] > 0.1
    assert [each.get_text() for each in signals[0].get_legend().get_texts()] == ["x_0", "x_1"]
