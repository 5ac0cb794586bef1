import numpy as np
import pytest

import launch
from sigmaloop import Plant, Scenario
from tests.support import SIGMA_3, paper_scenario

pytestmark = pytest.mark.usefixtures("no_report", "no_workers")


def campaign(scenario, folder, **keys):
    return launch.campaign(scenario=scenario, out=folder, trials=200, seed=1, workers=1, **keys)


def test_a_cell_gives_the_share_of_unsafe_trials_beside_the_twins(tmp_path):
    attack = {"kind": "stealthy", "start": 20, "bound": 0.1}
    scenario = paper_scenario(steps=60, safety={"min": -4.5, "max": 5}, attacks=[attack])
    result = campaign(scenario, tmp_path)
    (cell,), trials = result.cells, result.trials()
    unsafe, twins = (~np.isnan(trials[f"{each}unsafe_step"]) for each in ("", "baseline_"))
    assert 0 < twins.mean() == cell["baseline_unsafe_probability"] < unsafe.mean() < 1
    assert cell["unsafe_low"] < cell["unsafe_probability"] == unsafe.mean() < cell["unsafe_high"]
    first_alarm = 20 + np.nan_to_num(trials["detection_delay"], nan=np.inf)
    unannounced = (trials["unsafe_step"] >= 20) & (trials["unsafe_step"] < first_alarm)
    assert cell["unsafe_before_alarm"] == unannounced.mean() > 0
    assert cell["unsafe_rate"] == pytest.approx(trials["unsafe_steps"].mean() / 60)


def test_a_plant_that_diverges_by_itself_is_censored_where_it_ends(tmp_path):
    scenario = Scenario(
        plant=Plant([[1.2, 0.1], [0, 0.8]], None, np.eye(2)),
        detector={"false_alarm_rate": 1e-3},
        coding={"kind": "fixed", "matrix": SIGMA_3},
        attacks=[{"kind": "stealthy", "bound": 0.02}],
    )
    result = campaign(scenario, tmp_path, sweep={"attacks.0.start": [100, 10]})
    late, early = result.cells
    assert late["baseline_diverged_trials"] == late["diverged"] == 200
    assert late["horizon"] == result.trials("steps", cell=0)["steps"].max() - 100 < 60
    assert late["detection_high"] == 1
    assert late["stealth_time_median"] == early["stealth_time_median"] == 24
    assert early["detection_probability"] == 1


def test_a_plant_that_the_attack_drives_away_unnoticed_is_still_a_miss(tmp_path):
    scenario = Scenario(plant=Plant(1.5, 1, 1), attacks=[{"kind": "zero-alarm"}])
    (cell,) = campaign(scenario, tmp_path).cells
    assert (cell["diverged"], cell["baseline_diverged_trials"]) == (200, 0)
    assert (cell["horizon"], cell["detection_probability"]) == (400, 0)
    assert cell["detection_high"] < 0.02


@pytest.mark.parametrize("link", ["sensor", "actuator"])
def test_the_roc_area_counts_the_alarms_of_a_link(link, tmp_path):
    attack = {"kind": "drop", "probability": 0.3, "link": link}
    (cell,) = campaign(paper_scenario(steps=60, attacks=[attack]), tmp_path).cells
    assert (cell["detection_probability"], cell["roc_area"]) == (1, 1)
