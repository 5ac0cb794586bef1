import math

import numpy as np
import pytest
from scipy import linalg

import launch
from sigmaloop import InputError, Plant, Scenario
from tests.support import by_formula, command, frames, paper_scenario, signal, trials

DRIFT = [{"kind": "stealthy", "start": 20}]


def test_a_run_says_when_and_how_often_it_and_its_twin_were_outside(tmp_path):
    limits = {"min": [-2.5, -math.inf], "max": [math.inf, 20]}
    scenario = paper_scenario(steps=150, safety=limits, attacks=DRIFT)
    run = launch.run(scenario, tmp_path / "run", engine="local")
    twin = launch.run(scenario.replace({"attacks": []}), tmp_path / "twin", engine="local")
    for prefix, trace in (("", run.trace), ("baseline_", twin.trace)):
        steps = np.flatnonzero((trace["x_0"] < -2.5) | (trace["x_1"] > 20))
        assert run.summary[f"{prefix}unsafe_step"] == steps[0]
        assert run.summary[f"{prefix}unsafe_steps"] == len(steps)
    assert run.summary["unsafe_steps"] > run.summary["baseline_unsafe_steps"]
    assert run.summary["limits"] == {"source": "safety", "min": [-2.5, None], "max": [None, 20]}
    assert Scenario.load(run.folder).to_toml() == scenario.to_toml()


def test_without_the_table_the_limits_are_ten_normal_sizes_and_the_run_says_so(tmp_path):
    done = command("run", "miao", "--engine", "local", "--out", tmp_path, "--set", "steps=120")
    assert "ten times each state's normal size" in done.stdout
    analysis, plant = by_formula("miao"), paper_scenario().plant
    A, B, C, K, L, identity = plant.A, plant.B, plant.C, analysis.K, analysis.L, np.eye(2)
    # On (x, x⁻), driven by (w, v).
    estimate = np.hstack([K @ C, identity - K @ C])
    loop = np.vstack([np.hstack([A, 0 * A]) + B @ L @ estimate, (A + B @ L) @ estimate])
    noise = np.block([[identity, B @ L @ K], [0 * A, (A + B @ L) @ K]])
    normal = np.sqrt(np.diag(linalg.solve_discrete_lyapunov(loop, noise @ noise.T))[:2])
    result = launch.RunResult.open(tmp_path)
    assert result.summary["limits"]["max"] == pytest.approx(10 * normal)
    outside = (abs(signal(result.trace, "x")) > 10 * normal).any(axis=1)
    assert result.summary["unsafe_steps"] == outside.sum()


@pytest.mark.parametrize(
    "tables",
    [
        {"plant": {"name": "miao", "x0": [300, -500]}},
        {"plant": {"name": "miao", "x0": [0, 0]}, "controller": {"setpoint": [250, 500]}},
        {"estimator": {"x0": [100, 100]}},
        {"plant": Plant(1.05, None, 1, x0=[50]), "estimator": {"x0": [0]}},
    ],
)
def test_the_way_to_the_set_point_is_not_unsafe(tables):
    results = trials(paper_scenario(steps=100, **tables), 50)
    assert not results["unsafe_steps"].any()


def test_the_default_limits_lie_round_the_set_point():
    limits = by_formula(Scenario(plant="mo-sinopoli", controller={"setpoint": [0, 1e3]})).limits
    assert limits.lower + limits.upper == pytest.approx([0, 2000])
    assert limits.upper[1] < 1030


def test_with_no_input_the_default_limits_are_on_the_error():
    scenario = Scenario(plant=Plant(1, None, 1), steps=100, attacks=DRIFT)
    signals, normal = frames(scenario, [0]), np.sqrt((5**0.5 - 1) / 2)
    outside = abs(signals["x"] - signals["xhat"])[:, 0, 0] > 10 * normal
    assert trials(scenario, 1)["unsafe_step"][0] == outside.argmax() > 20


def test_a_leap_straight_to_divergence_is_unsafe():
    plant = Plant(0.5, 1e7, 1)
    attack = {"kind": "bias", "link": "actuator", "start": 5, "value": 1e4}
    results = trials(Scenario(plant=plant, steps=20, attacks=[attack]), 1)
    assert (results["status"][0], results["steps"][0], results["unsafe_step"][0]) == (
        "diverged", 6, 6,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("limits", "key"),
    [
        ({"min": [0, 3], "max": 2}, "safety.min"),
        ({"max": [1, 2, 3]}, "safety.max"),
        ({"max": math.nan}, "safety.max"),
        ({"max": math.inf}, "safety"),
        ({"maxx": 1}, "safety.maxx"),
    ],
)
def test_bad_limits_are_named(limits, key):
    with pytest.raises(InputError) as raised:
        paper_scenario(safety=limits)
    assert raised.value.key == key


def test_absolute_limits_on_a_model_of_deviations_are_warned_of():
    (warning,) = Scenario(plant="quadruple-tank", safety={"min": 5, "max": 20}).warnings
    assert "level 1 [cm] starts at 0, outside its limits" in warning
