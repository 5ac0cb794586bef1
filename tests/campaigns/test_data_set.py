"""A campaign's traces as a labelled data set."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sigmaloop
from sigmaloop import InputError, Scenario
from tests.campaigns.campaigning import contents, write_plugin
from tests.docs.pages import ROOT
from tests.support import command, paper_scenario, signal

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_report"),
]

BIAS = {"kind": "bias", "start": 15, "stop": 30, "value": 4.0}
CASES = {
    "quiet": {"attacks": []},
    "biased": {"coding.kind": "givens", "links.sensor": {"loss": 0.2, "jitter": 2}},
    "tripped": {
        "coding.kind": "aead",
        "response": {"discard": True, "trip": {"alarms": 3, "within": 5}},
    },
    "commands": {"coding.actuator.kind": "aead", "attacks.0.link": "actuator"},
    "tanks": {"plant.name": "quadruple-tank"},
}
FILES = ("observations", "labels", "truth", "index")


def read(folder):
    return {name: pd.read_csv(folder / f"{name}.csv") for name in FILES}


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    scenario = paper_scenario(steps=40, attacks=[BIAS])
    result = sigmaloop.campaign(
        scenario=scenario, trials=10, seed=3, cases={"case": CASES}, workers=1
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sigmaloop.CampaignResult, "report", lambda result: None)
        return result.save(tmp_path_factory.mktemp("campaign"))


@pytest.fixture(scope="module")
def data(campaign, tmp_path_factory):
    return read(campaign.export(tmp_path_factory.mktemp("data")))


@pytest.mark.parametrize("case", CASES)
def test_a_trial_is_the_run_of_its_cell_and_seed(campaign, data, case):
    row = data["index"].query("case == @case").iloc[3]
    scenario = Scenario.load(campaign.folder / "scenarios" / f"cell-{row.cell}.toml")
    run = sigmaloop.run(scenario, engine="local", seed=int(row.seed))
    seen, labels, truth = (data[name].query(f"trial == {row.trial}") for name in FILES[:3])
    assert len(seen) == row.steps == run.summary["steps"]
    for table, names in (
        (seen, ["step", "z_0", "xhat_1", "u_0", "statistic", "missing", "rejected"]),
        (labels, ["attacked"]),
        (truth, ["x_0", "x_1", "applied_0", "delta_z", "delta_e"]),
    ):
        for name in names:
            np.testing.assert_allclose(table[name], run.trace[name], atol=1e-8, err_msg=name)
    np.testing.assert_allclose(truth[["true_y_0", "true_y_1"]], signal(run.trace, "y"), atol=1e-8)
    assert (seen.alarm | truth.actuator_alarm).tolist() == run.trace["alarm"].tolist()
    assert labels.unsafe.sum() == run.summary["unsafe_steps"]
    assert seen.xhat_3.isna().all() == (case != "tanks")


def test_the_observations_are_what_reached_the_estimator(data):
    every = data["observations"].join([data[name].iloc[:, 2:] for name in ("labels", "truth")])
    every = every.merge(data["index"][["trial", "case"]])
    forged = every.query("case == 'tanks'")
    np.testing.assert_allclose(forged.y_0 - forged.true_y_0, 4 * forged.attacked, atol=1e-9)
    refused = every.query("case == 'tripped' and attacked")
    assert len(refused) and refused.y_0.isna().all() and refused.true_y_0.notna().all()
    late = every.query("case == 'biased' and step < 15")
    assert late.y_0.isna().tolist() == (late.missing > 0).tolist()
    for _, trial in late.groupby("trial"):  # decoded by the Σ of the step that it left in
        assert all(np.isclose(trial.true_y_0, value).any() for value in trial.y_0.dropna())
    # Only the actuator knows that it refused a command, and it has no way to the estimator.
    unheard, quiet = (every.query(f"case == '{c}' and step == 15") for c in ("commands", "quiet"))
    assert unheard.actuator_alarm.all() and unheard.alarm.tolist() == quiet.alarm.tolist()


def test_nothing_but_their_keys_joins_the_observations_to_the_rest(data):
    others = {*data["labels"], *data["truth"], *data["index"]}
    assert others & {*data["observations"]} == {"trial", "step"}
    index = data["index"]
    assert index.trial.tolist() == list(range(50))
    assert index.groupby(index.trial % 5).case.nunique().min() > 1
    assert index.groupby("seed").split.nunique().max() == 1
    assert index.split.value_counts().to_dict() == {"train": 40, "test": 10}


def test_the_command_writes_the_same_as_parquet(campaign, data, tmp_path):
    done = command("export", campaign.folder, "--out", tmp_path, "--trials", 2, "--parquet")
    assert (done.returncode, done.stderr) == (0, "")
    described = json.loads((tmp_path / "dataset.json").read_text())
    assert (described["format"], described["trials"]) == (1, 10)
    for name in FILES[:3]:
        table = pd.read_parquet(tmp_path / f"{name}.parquet")
        assert list(table) == described["files"][f"{name}.parquet"]
        pd.testing.assert_frame_equal(table, data[name].query("trial < 10"), atol=1e-8)


def test_nothing_is_replaced_unless_forced(campaign, tmp_path):
    before = contents(campaign.export(tmp_path, trials=1))
    for keys, complaint in (({}, "force=True"), ({"trials": 11, "force": True}, "from 1 to 10")):
        with pytest.raises(InputError, match=complaint):
            campaign.export(tmp_path, **keys)
    assert contents(tmp_path) == before
    campaign.export(tmp_path, trials=1, parquet=True, force=True)
    assert [path.name for path in tmp_path.glob("*.csv")] == ["index.csv"]


@pytest.mark.slow
def test_failed_trials_are_left_out_and_another_plug_in_is_noticed(tmp_path):
    plugin = write_plugin(tmp_path)
    scenario = paper_scenario(steps=9, attacks=[{"kind": "fussy", "limit": 0.0}], plugins=[plugin])
    result = sigmaloop.campaign(scenario=scenario, trials=20, seed=1, out=tmp_path / "campaign")
    index = read(result.export(tmp_path / "own"))["index"]
    assert 0 < len(index) == 20 - result.cells[0]["failed"] < 20
    opened = sigmaloop.CampaignResult.open(result.folder)
    with pytest.raises(InputError, match="there is no attack 'fussy'"):
        opened.export(tmp_path / "none")
    plugin.write_text(plugin.read_text().replace("values + 1", "values + 2"))
    with pytest.warns(UserWarning, match=f"{len(index)} of the {len(index)} trials differ"):
        opened.export(tmp_path / "other", plugins=iter([plugin]))


def test_a_released_campaign_is_exported(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/format-1/campaign", tmp_path / "stored")
    out = sigmaloop.CampaignResult.open(stored).export(tmp_path / "out", trials=2)
    assert json.loads((out / "dataset.json").read_text())["warnings"] == []
    assert len(read(out)["index"]) == 4


def test_long_trials_are_written_in_parts_and_come_out_the_same(tmp_path, monkeypatch):
    whole = sigmaloop.campaign(
        scenario=paper_scenario(steps=90, attacks=[BIAS]), trials=3, workers=1
    )
    whole.export(tmp_path / "whole")
    for module in ("spill", "exporting"):
        monkeypatch.setattr(f"launch.datasets.{module}.NUMBERS_AT_ONCE", 200)
    whole.export(tmp_path / "parts")
    assert contents(tmp_path / "parts") == contents(tmp_path / "whole")
