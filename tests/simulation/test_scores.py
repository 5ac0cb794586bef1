"""Each result against its definition in docs/results.md, worked out one trial at a time."""

import numpy as np
import pytest

from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from sigmaloop.simulation.scores import Scorecard
from tests.support import SIGMA_3, frames, paper_scenario, trials

TRIALS = 24
WEIGHT = np.array([[2.0, 0.7], [0.7, 1.0]])
COMMON = {
    "steps": 70,
    "controller": {"state_weight": WEIGHT, "input_weight": 3.0, "setpoint": [1, 2]},
    "detector": {"false_alarm_rate": 0.02},
}
SCENARIOS = {
    "trials begin apart, and lose packets that their twins get": {
        "coding": {"kind": "fixed", "matrix": SIGMA_3},
        "attacks": [
            {"kind": "stealthy", "trigger_above": 8.0, "bound": 1.0},
            {"kind": "drop", "probability": 0.3, "start": 40},
        ],
    },
    "late packets differ from the twin's": {
        "links": {"sensor": {"jitter": 2}},
        "attacks": [{"kind": "drop", "probability": 0.3, "start": 16}],
    },
    "trials diverge at different steps": {
        "plant": {"A": [[2, 0], [0, 0.5]], "B": [[1], [1]], "C": np.eye(2)},
        "controller": {"state_weight": WEIGHT, "input_weight": 3.0},
        "attacks": [{"kind": "scale", "link": "actuator", "trigger_above": 6.0}],
    },
}


def first(flags):
    return np.flatnonzero(flags)[0] if flags.any() else np.nan


def by_definition(experiment, run, twin):
    model, norm = experiment.model, lambda rows: np.linalg.norm(rows, axis=1)
    past = np.maximum(norm(run["x"]), norm(run["xhat"])) > experiment.plant.divergence_limit
    steps = int(np.nan_to_num(first(past), nan=len(past)))
    run, twin = ({name: each[:steps] for name, each in side.items()} for side in (run, twin))
    common = (run["measured"] == twin["measured"]) & (run["measured"] >= 0)
    delta_z = np.where(common, norm(run["z"] - twin["z"]), 0)
    delta_e = norm(run["x"] - run["xhat"] - twin["x"] + twin["xhat"])

    def cost(side):
        x, u = side["x"] - model.x_target, side["applied"] - model.u_target
        return np.mean([a @ WEIGHT @ a + 3 * b @ b for a, b in zip(x, u, strict=True)])

    results = {
        "steps": steps,
        "alarms": run["alarm"].sum(),
        "baseline_alarms": twin["alarm"].sum(),
        "max_delta_z": delta_z.max(),
        "max_delta_e": delta_e.max(),
        "control_cost": cost(run),
        "baseline_cost": cost(twin),
        "attack_start": first(run["attacked"]),
        "attacked_steps": run["attacked"].sum(),
        "attacked_alarms": (run["attacked"] & run["alarm"]).sum(),
        "baseline_attacked_alarms": (run["attacked"] & twin["alarm"]).sum(),
    }
    if not run["attacked"].any():
        return results | dict.fromkeys(["damage", "stealth_time", "detection_delay"], np.nan)
    since = slice(results["attack_start"], None)
    breach = norm(run["x"] - twin["x"]) > 10 * np.linalg.norm(model.spread.state)
    breach |= delta_e > 10 * np.linalg.norm(model.spread.error)
    time, delay = first(delta_z[since] > 2), first(run["alarm"][since])
    return results | {
        "stealth_time": time,
        "detection_delay": delay,
        "baseline_delay": first(twin["alarm"][since]),
        "breach_time": first(breach[since]),
        "damage": delta_e[since][: None if np.isnan(delay) else delay].max(initial=0),
        "stealth_damage": delta_e[since][: None if np.isnan(time) else time + 1].max(),
        "peak_statistic": np.nanmax(run["statistic"][since]),
        "baseline_peak": np.nanmax(twin["statistic"][since]),
    }


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_result_is_what_the_manual_says(name):
    scenario = paper_scenario(**COMMON | SCENARIOS[name])
    results = trials(scenario, TRIALS)
    sides = [frames(each, range(TRIALS)) for each in (scenario, scenario.replace({"attacks": []}))]

    def of_trial(side, trial):
        columns = {
            key: each.reshape(len(each), -1) if each.ndim < 3 else each
            for key, each in side.items()
        }
        return {key: each[:, min(trial, each.shape[1] - 1)] for key, each in columns.items()}

    assert ("diverge" in name) == (len(set(results["steps"])) > 1)
    for trial in range(TRIALS):
        expected = by_definition(
            experiment_of(scenario), *(of_trial(each, trial) for each in sides)
        )
        for key, value in expected.items():
            assert results[key][trial] == pytest.approx(value, 1e-6, 1e-9, nan_ok=True), (
                trial,
                key,
            )


@pytest.mark.parametrize(
    ("plant", "usual"),
    [
        ({"A": 0.5, "B": 1.0, "C": 1.0, "Q": 1e-12, "R": 1e-12}, 1),
        ({"A": 0.0, "B": 1.0, "C": 1.0, "Q": 9.0, "x0": 40.0}, 3 + 40),
        ({"A": 0.0, "C": 1.0, "Q": 18.0, "R": 18.0, "x0": -40.0}, 3 + 40),
    ],
)
def test_a_run_diverges_at_a_billion_times_the_usual_size_or_at_a_billion(plant, usual):
    limit = experiment_of(paper_scenario(plant=plant)).plant.divergence_limit
    assert limit == pytest.approx(1e9 * usual)


def test_one_trial_that_diverges_on_a_blocks_last_step_does_not_end_the_others():
    experiment, measures = experiment_of(paper_scenario(steps=1)), {}
    simulate(experiment, [0], lambda step, loop, frame, measured: measures.update(measured))
    block = {name: np.zeros((4, 2), np.asarray(each).dtype) for name, each in measures.items()}
    block["diverged"][3, 0], block["alarms"][:] = True, True
    scorecard = Scorecard(experiment, 2)
    scorecard.add(block)
    assert scorecard.results()["alarms"].tolist() == [3, 4]
