"""`detect`: against a run's own statistic, known attacks and BATADAL."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sigmaloop
from sigmaloop import InputError, Scenario, detect, identify
from tests.bank.loops import inertias
from tests.logs.made import open_loop
from tests.support import command, paper_scenario

LOGS = Path(__file__).parents[3] / "shared" / "logs"
EWMA = Path(__file__).parents[2] / "examples" / "plugins" / "ewma.py"
BIAS = [{"kind": "bias", "start": 30}]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def tank():
    return identify(open_loop(), inputs="valve").scenario


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: paper_scenario(attacks=BIAS),
        lambda: paper_scenario(
            attacks=BIAS, detector={"kind": "cusum"}, links={"sensor": {"loss": 0.2}}
        ),
        lambda: paper_scenario(attacks=BIAS, detector={"kind": "ewma"}, plugins=[EWMA]),
        lambda: paper_scenario(attacks=BIAS, response={"discard": True}),
        lambda: Scenario(plant="quadruple-tank-nonlinear", estimator={"kind": "ekf"}),
        lambda: inertias({"kind": "bias", "value": 0.3, "start": 30}),
    ],
)
def test_it_repeats_a_runs_statistic_exactly(scenario, tmp_path):
    run = sigmaloop.run(scenario := scenario().replace({"steps": 60}), tmp_path, engine="local")
    found = detect(scenario, tmp_path / "trace.csv")
    np.testing.assert_allclose(found.trace["statistic"], run.trace["statistic"], rtol=1e-12)


def test_a_long_log_in_stretches_gives_the_same(tank, monkeypatch):
    log, scenario = open_loop(steps=3600, seed=1), tank.replace({"detector.kind": "windowed"})
    whole = detect(scenario, log).trace["statistic"]
    monkeypatch.setattr("sigmaloop.logs.replay.STRETCH", 500)
    np.testing.assert_allclose(detect(scenario, log).trace["statistic"], whole, rtol=1e-7)


def test_a_normal_log_sets_a_threshold_that_holds_on_heavy_tails(tank):
    def heavy(seed):
        log = open_loop(steps=6000, seed=seed, noise=0)
        return log + np.outer(0.1 * np.random.default_rng(seed + 9).standard_t(3, 6000), [0, 1])

    assert detect(tank, heavy(1)).summary["alarm_rate"] > 0.2
    found = detect(tank, heavy(1), normal=heavy(2))
    assert (
        0.004 < found.summary["alarm_rate"] < 0.02
        and 0.004 < found.summary["false_alarm_rate"] < 0.02
    )
    assert "measured on normal data that set no threshold, against 1% nominal" in " ".join(
        str(found).split()
    )


def test_feedthrough_is_lined_up_as_it_was_in_the_fit():
    found = identify(open_loop([0.7, 0.2], [1, -0.6]), inputs="valve")
    assert detect(found, open_loop([0.7, 0.2], [1, -0.6], seed=1)).summary["alarm_rate"] < 0.02


def test_a_chance_alarm_in_a_long_attack_is_not_called_a_detection(tank):
    found = detect(tank, open_loop(seed=1).assign(flag=np.arange(3000) > 1500), labels="flag")
    (attack,) = found.summary["attacks"]
    assert attack["delay"] is not None and not attack["seen"] and str(found).startswith("0 of 1")


def test_what_made_the_model_does_not_set_its_threshold(tank):
    found = detect(tank, open_loop(steps=100, seed=1), normal=open_loop())
    assert "first 2,100 steps made the model" in found.summary["notes"][0]


def test_labels_causes_and_a_missing_cell(tmp_path):
    def made(seed, steps):
        log = open_loop(steps=steps, seed=seed).assign(
            flow=open_loop([0, 1], [1, -0.3], steps, seed)["level [cm]"]
        )
        log["flow"] += 0.05 * np.random.default_rng(seed + 5).normal(size=steps)
        return log.set_index(pd.date_range("2024-05-01", periods=steps, freq="min", name="time"))

    identify(made(0, 2000), tmp_path / "s.toml", inputs="valve")
    log = made(1, 300).assign(flag=0)
    log.iloc[100:110, 3] = log.iloc[200:210, 3] = 1
    log.iloc[104:110, 2] += 3
    log.iloc[104, 1] = np.nan
    log.drop(log.index[50]).to_csv(tmp_path / "log.csv")
    options = (
        "--labels",
        "flag",
        "--out",
        tmp_path / "out",
        "--set",
        "detector.false_alarm_rate=1e-9",
    )
    done = command("detect", tmp_path / "s.toml", tmp_path / "log.csv", *options)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    first = summary["episodes"][0]
    assert (first["start"], first["signals"][0]) == ("2024-05-01 01:44:00", "flow")
    assert [each["delay"] for each in summary["attacks"]] == [4, None] and summary[
        "detection_rate"
    ] == 0.3
    balanced = (0.3 + 1 - summary["false_alarm_rate"]) / 2
    assert summary["score"] == pytest.approx((1 - (0.4 + 1) / 2 + balanced) / 2)
    trace = pd.read_csv(tmp_path / "out" / "trace.csv")
    assert len(trace) == 299 and trace["alarm"].idxmax() == 103
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 2


@pytest.mark.parametrize(("size", "seen"), [(1.0, True), (0.001, False)])
def test_an_added_attack(tank, size, seen):
    scenario = tank.replace(
        {"attacks": [{"kind": "bias", "value": size, "start": 100}], "coding.kind": "aead"}
    )
    found = detect(scenario, open_loop(steps=300, seed=1), attack=0)
    assert ("would have been seen, first after 0 steps" in str(found)) == seen
    assert "The loop's reaction is missing" in str(found) and found.trace["attacked"].sum() == 200


def test_refusals(tank):
    log = open_loop(steps=100)
    for frame, options, words in [
        (log.rename(columns={"level [cm]": "height"}), {}, "no one column 'level"),
        (log.rename(columns={"level [cm]": "level [m]"}), {}, "convert it"),
        (log, {"outputs": "0,1"}, "the plant has 1, but 2"),
        (log, {"normal": log}, "needs 200"),
        (log, {"attack": 0}, "has 0 attacks"),
    ]:
        with pytest.raises(InputError, match=words):
            detect(tank, frame, **options)
    with pytest.raises(InputError, match="a row each 5 s, and the plant 1"):
        detect(tank.replace({"plant.dt": 1}), log.assign(time=5 * np.arange(100)))


@pytest.mark.skipif(not LOGS.is_dir(), reason="the public logs are absent")
def test_batadal():
    normal = LOGS / "batadal_normal.csv"
    found = detect(identify(normal), LOGS / "batadal_attacks.csv", normal=normal, labels="ATT_FLAG")
    assert found.summary["score"] >= 0.95 and len(found.summary["attacks"]) == 7
