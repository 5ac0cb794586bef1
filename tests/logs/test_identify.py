"""`identify`, on plants whose truth is known and on other people's logs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sigmaloop
from sigmaloop import InputError, Scenario, identify
from sigmaloop.scenario.scenario import experiment_of
from tests.logs.made import closed_loop, open_loop, pulse_response
from tests.sensors.loops import AEAD
from tests.support import command

LOGS = Path(__file__).parents[3] / "shared" / "logs"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("num", "den", "delay"),
    [
        ([0, 0.5], [1, -0.8], 1),
        ([0, 0.2, 0.1], [1, -1.5, 0.7], 1),
        ([0] * 12 + [0.5], [1, -0.8], 12),
        ([0.7, 0.2], [1, -0.6], 0),
    ],
)
def test_the_response_the_delay_the_noise_and_the_operating_point(num, den, delay):
    found = identify(open_loop(num, den), inputs="valve", dt=2)
    plant, truth = found.scenario.plant, lfilter(num, den, np.eye(31)[0])
    # With feedthrough, the loop's input is the one that the log's next row shows.
    np.testing.assert_allclose(pulse_response(plant, 30), truth[bool(delay) :][:30], atol=0.02)
    assert found.to_dict()["delays"] == [delay] and found.to_dict()["trusted"]
    assert experiment_of(found.scenario).model.S.item() == pytest.approx(0.05**2, rel=0.2)
    _, (u,), (y,) = plant.operating_point
    assert y - 100 == pytest.approx((u - 40) * sum(num) / sum(den), abs=0.02)
    assert (plant.inputs, plant.outputs, plant.dt) == (("valve [%]",), ("level [cm]",), 2)
    assert found.false_alarm_rate < 0.025


@pytest.mark.parametrize("pole", [0.9, 1.1])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_right_under_feedback(pole, seed):
    found = identify(closed_loop(pole, seed=seed), inputs="valve")
    data = found.to_dict()
    assert abs(np.linalg.eigvals(found.scenario.plant.A)).max() == pytest.approx(pole, abs=0.04)
    assert data["feedback"] and data["delays"] == [1] and data["stable"] == (pole < 1)
    assert any("unstable" in each for each in data["warnings"]) == (pole > 1)


def test_a_slow_start_is_seldom_taken_for_a_longer_delay():
    slow = [0, 0, 0.0105], np.poly([0.93, 0.85])
    found = (identify(open_loop(*slow, seed=seed, noise=0.15), inputs="valve") for seed in range(5))
    assert np.median([each.to_dict()["delays"] for each in found]) <= 3


def test_scattered_missing_cells_do_not_bias_it():
    log = open_loop()
    log.loc[np.random.default_rng(1).random(len(log)) < 0.15, "level [cm]"] = np.nan
    plant = identify(log, inputs="valve").scenario.plant
    np.testing.assert_allclose(pulse_response(plant, 20), 0.5 * 0.8 ** np.arange(20), atol=0.02)


def test_heavy_tails_widen_the_noise_until_the_rate_holds():
    log = open_loop(steps=12000, noise=0)
    log["level [cm]"] += 0.05 * np.random.default_rng(1).standard_t(4, len(log))
    data = identify(log, inputs="valve").to_dict()
    assert data["noise_widening"] > 1.1 and 0.004 < data["false_alarm_rate"] < 0.018


def test_no_input_is_remote_estimation_and_constant_columns_are_left_out():
    found = identify(open_loop().assign(spare=3.0, dead=-9999.0), ignore="valve")
    assert (found.scenario.plant.m, found.scenario.plant.outputs) == (0, ("level [cm]",))
    assert "spare" in found.to_dict()["notes"][0] and "sentinel" in found.to_dict()["warnings"][0]
    assert (
        sigmaloop.run(found.scenario.replace({"steps": 20}), engine="local").summary["steps"] == 20
    )


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (open_loop(steps=70), "too short"),
        (open_loop([0, 0.02], [1, -0.99], steps=500, noise=0.002), "too short"),
        (closed_loop(excitation=0), "only followed the other signals"),
        (open_loop([0], [1]), "too little for any effect"),
        (open_loop().assign(**{"valve [%]": np.arange(3000) // 1000}), "with 2 changes"),
    ],
)
def test_a_log_that_cannot_be_trusted_is_never_safe(log, words):
    found = identify(log, inputs="valve")
    assert words in str(found).replace("\n  ", " ") and str(found).startswith("DO NOT TRUST")
    if words == "with 2 changes":
        changes = {"coding": AEAD, "response.trip": {"alarms": 1, "within": 1, "on": "links"}}
        analysis = sigmaloop.analyse(found.scenario.replace(changes | {"steps": 20}))
        assert analysis.safe is None and "not to be trusted" in analysis.verdict


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"inputs": "valv"}, "did you mean 'valve'"),
        ({"inputs": "0", "outputs": "0"}, "under inputs already"),
        ({"inputs": "7"}, "columns are 0 to 1"),
        ({"inputs": "0,1"}, "no column is left"),
        ({"held_out": 1.5}, "between 0 and 1"),
        ({"held_out": 0.999}, "too short"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        identify(open_loop(), **options)


def test_from_a_file_to_a_verdict_in_the_outputs_own_units(tmp_path):
    log, out = tmp_path / "log.csv", tmp_path / "tank.toml"
    open_loop().to_csv(log)
    assert "sigmaloop identify" in command("analyse", log).stderr
    data = json.loads(command("identify", log, "--inputs", "valve", "--out", out, "--json").stdout)
    assert data["order"] == 1 and data["outputs"] == ["level [cm]"] and data["fit"][0] > 95
    assert "<img" in out.with_suffix(".html").read_text()
    assert "--force" in command("identify", log, "--out", out).stderr
    scenario = Scenario.load(out, {"safety.max": {"level": 103}, "steps": 30})
    assert experiment_of(scenario).safety.upper.tolist() == [103, np.inf]
    analysis = sigmaloop.analyse(scenario)
    assert "level [cm] past its limit of 103" in analysis.verdict
    (tmp_path / "stored.toml").write_text(scenario.replace(analysis.defence).to_toml())
    defended = sigmaloop.analyse(tmp_path / "stored.toml")
    assert (defended.safe, defended.basis) == (True, "searched")
    assert (
        f"identified from log.csv, and fits unseen data to {data['fit'][0]:.0f}%"
        in defended.verdict
    )


@pytest.mark.skipif(not LOGS.is_dir(), reason="the public logs are absent")
@pytest.mark.parametrize(
    ("name", "inputs", "best"),
    [
        ("daisy_dryer.dat", "0", 86),
        ("daisy_glassfurnace.dat", "1,2,3", 54),
        ("daisy_exchanger.dat", "1", 49),
        ("cascaded_tanks.csv", "u", 69),
    ],
)
def test_public_logs_fit_within_two_points_of_the_libraries_best(name, inputs, best):
    log = LOGS / name
    if inputs == "u":  # one record follows the other
        both = pd.read_csv(log)
        log = pd.DataFrame({key: np.append(both[f"{key}Est"], both[f"{key}Val"]) for key in "uy"})
    assert np.mean(identify(log, inputs=inputs, held_out=0.5).fit) >= best - 2
