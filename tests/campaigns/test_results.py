import tracemalloc

import numpy as np
import pandas as pd
import pytest

import launch
from launch.campaigns.blocks import blocks_of, bytes_a_trial
from launch.campaigns.columns import RESULTS
from launch.campaigns.plan import read_plan
from sigmaloop import InputError, RunError, Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from tests.campaigns.campaigning import BASE, contents, rows, write_campaign, write_plugin
from tests.support import assert_rate, frames, paper_scenario

pytestmark = pytest.mark.usefixtures("no_report")

CODES = {"coding": [{"kind": "none"}, {"kind": "givens", "period": 7}]}


def assert_same_trial(row, summary):
    assert row["status"] == summary["status"]
    for name in RESULTS:
        if summary[name] in (None, ""):
            assert row[name] == "", name
        else:
            assert float(row[name]) == pytest.approx(float(summary[name]), 1e-9, 1e-9), name


@pytest.mark.slow
def test_a_row_replays_over_the_network_from_its_cell_or_from_the_base(tmp_path):
    base = BASE | {"links": {"sensor": {"loss": 0.1}}}
    file = write_campaign(tmp_path, base, sweep=CODES, set={"attacks.0.learner": "control-leak"})
    row = rows(launch.campaign(file, tmp_path / "out").folder / "trials.csv")[-2]
    seed = int(float(row["seed"]))  # as a spreadsheet reads it
    stored = tmp_path / "out" / "scenarios" / f"cell-{row['cell']}.toml"
    assert_same_trial(row, launch.run(stored, tmp_path / "a", seed=seed).summary)
    overrides = {"coding.period": 7, "attacks.0.learner": "control-leak", "seed": seed}
    scenario = Scenario.load(tmp_path / "base.toml", overrides)
    assert_same_trial(row, launch.run(scenario, tmp_path / "b", engine="local").summary)


@pytest.mark.slow
def test_the_network_engine_agrees_with_the_batch_engine(tmp_path):
    file = write_campaign(tmp_path, trials=2)
    batch, network = (
        rows(launch.campaign(file, tmp_path / engine, engine=engine).folder / "trials.csv")
        for engine in ("batch", "network")
    )
    for row, other in zip(batch, network, strict=True):
        assert_same_trial(row, other)


@pytest.mark.slow
def test_neither_workers_nor_chunks_change_a_byte(tmp_path):
    file = write_campaign(tmp_path, trials=8201, sweep=CODES, set={"steps": 25})
    launch.campaign(file, tmp_path / "a", workers=1, chunk=5000)
    launch.campaign(file, tmp_path / "b", workers=3, chunk=1)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.mark.usefixtures("no_workers")
def test_cells_share_noise_and_their_figures_follow_from_the_trials(tmp_path):
    count, window, rate = 3000, 15, 0.01
    file = write_campaign(tmp_path, trials=count, window=window, sweep=CODES)
    result = launch.campaign(file, tmp_path / "out", parquet=True)
    trials = pd.read_csv(result.folder / "trials.csv", engine="pyarrow")
    first, second = (trials[trials.cell == cell] for cell in (0, 1))
    assert first.seed.is_unique
    for name in ("seed", "baseline_cost", "baseline_delay"):
        np.testing.assert_array_equal(first[name], second[name])
    # White residuals make each step's false alarm independent of the others.
    chance = result.cells[0]["baseline_probability"]
    assert_rate(chance * count, count, 1 - (1 - rate) ** window)
    assert_rate(result.cells[0]["baseline_alarm_rate"] * count * 40, count * 40, rate)
    for cell, own in zip(result.cells, (first, second), strict=True):
        assert cell["detection_probability"] == (own.detection_delay < window).mean()
        assert cell["alarm_rate"] == own.attacked_alarms.sum() / (count * 40)
        assert cell["damage_median"] == pytest.approx(own.damage.median())
        assert cell["control_cost_mean"] == pytest.approx(own.control_cost.mean())
        assert cell["stealth_time_censored"] == own.stealth_time.isna().sum()
    assert (result.cells[0]["stealth_time_median"], result.cells[0]["horizon"]) == (None, 40)
    ordered = np.sort(second.stealth_time)  # NaN, never, sorts last
    assert result.cells[1]["stealth_time_median"] == ordered[count // 2 - 1]
    np.testing.assert_array_equal(result.trials("damage", cell=1)["damage"], second.damage)
    parquet = pd.read_parquet(result.folder / "trials.parquet")
    assert list(parquet) == list(trials)
    assert list(parquet.coding) == list(trials.coding)
    np.testing.assert_array_equal(parquet[["seed", *RESULTS]], trials[["seed", *RESULTS]])
    with pytest.raises(InputError, match="did you mean 'damage'"):
        result.trials("damag")


def test_an_exception_fails_its_own_trial_alone(tmp_path):
    base = BASE | {"coding": {"kind": "none"}, "attacks": [{"kind": "fussy", "start": 20}]}
    seeds = range(7_000_000, 7_000_040)
    quiet = frames(Scenario(plant={"name": "miao"}, steps=1), seeds)
    readings = quiet["z"][0, :, 0]  # the first estimate is zero, so the first residual is y
    limit = float(np.sort(readings)[-4:-2].mean())
    file = write_campaign(tmp_path, base, trials=40, sweep={"attacks.0.limit": [1e9, limit]})
    with pytest.warns(UserWarning, match="3 of the trials failed"):
        result = launch.campaign(file, tmp_path / "out", plugins=write_plugin(tmp_path))
    table = rows(result.folder / "trials.csv")
    for sound, row, reading in zip(table[:40], table[40:], readings, strict=True):
        if reading > limit:
            assert (row["status"], row["alarms"]) == ("failed", "")
            assert "ValueError" in row["error"]
            assert '=1+1, "too large" <b>' in row["error"]
        else:
            assert_same_trial(row, sound)
    assert [cell["failed"] for cell in result.cells] == [0, 3]


@pytest.mark.usefixtures("no_workers")
def test_a_diverged_trial_leaves_its_neighbours_as_they_are_alone(tmp_path):
    attack = {"kind": "drop", "trigger_above": 9.0}  # which begins early in some trials only
    plant = {"A": [[2.0]], "B": [[1.0]], "C": [[1.0]]}
    base = {"steps": 60, "plant": plant, "attacks": [attack]}
    result = launch.campaign(write_campaign(tmp_path, base, trials=200), tmp_path / "out")
    assert 0 < result.cells[0]["diverged"] < 200
    experiment = experiment_of(Scenario(**base))
    table = rows(result.folder / "trials.csv")
    for status in ("completed", "diverged"):
        for row in [each for each in table if each["status"] == status][:5]:
            alone = simulate(experiment, [int(row["seed"])])
            assert_same_trial(row, {k: None if v[0] != v[0] else v[0] for k, v in alone.items()})


@pytest.mark.slow
def test_a_plug_in_that_kills_its_workers_is_reported(tmp_path):
    file = write_campaign(tmp_path, BASE | {"attacks": [{"kind": "fatal"}]})
    with pytest.raises(RunError, match=r"workers in a row died \(exit status 9\)"):
        launch.campaign(file, tmp_path / "out", plugins=write_plugin(tmp_path))


@pytest.mark.parametrize("trials", [1, 999, 2000, 12_345, 10**6])
def test_blocks_cover_every_trial_once_and_fill_two_workers(trials):
    blocks = list(blocks_of(read_plan(None, {"scenario": "miao", "trials": trials}), 0))
    assert [block.first for block in blocks] == [0, *np.cumsum([b.trials for b in blocks])[:-1]]
    assert sum(block.trials for block in blocks) == trials
    assert len(blocks) >= 2 or trials < 1000


HUNGRY = [
    {"coding": {"kind": "keyed", "actuator": {"kind": "keyed"}}},
    {"coding": {"kind": "givens", "period": 1}},
    {"coding": {"kind": "aead"}, "links": {"sensor": {"loss": 0.2, "jitter": 5}}},
    {"attacks": [{"kind": "stealthy", "start": 20, "learner": "control-leak"}]},
    {"attacks": [{"kind": "replay", "start": 50}]},
]


@pytest.mark.slow
@pytest.mark.parametrize("tables", HUNGRY)
def test_the_estimate_of_memory_is_not_too_low(tables, plant="grid-39"):
    experiment = experiment_of(Scenario(**BASE | {"plant": {"name": plant}} | tables))

    def peak(trials):
        tracemalloc.start()
        try:
            simulate(experiment, range(trials))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    trials = min(1000, 2**26 // bytes_a_trial(experiment))
    assert peak(trials) < trials * bytes_a_trial(experiment) + 2**26  # learners' own fixed slices


@pytest.mark.usefixtures("no_workers")
def test_an_attack_that_changes_nothing_has_the_twins_alarm_rate(tmp_path):
    scenario = paper_scenario(
        steps=60,
        plant={"name": "miao", "x0": [0, 0]},
        estimator={"x0": [30, 30]},  # alarms before the attack, which neither rate may count
        attacks=[{"kind": "scale", "factor": 1, "start": 30}],
    )
    (cell,) = launch.campaign(scenario=scenario, trials=50, seed=1, out=tmp_path, workers=1).cells
    assert cell["alarm_rate"] == cell["baseline_alarm_rate"] > 0
