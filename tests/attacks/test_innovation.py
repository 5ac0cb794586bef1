import numpy as np
import pytest

from tests.support import SIGMA_3, frames, paper_scenario, trials

NO_INPUT = {"A": [[0.9, 0.2], [0, 0.95]], "C": [[1, 0]]}


@pytest.mark.parametrize(
    ("tables", "learner"),
    [
        ({}, "none"),
        ({"plant": NO_INPUT}, "none"),
        ({"plant": "batch-reactor"}, "none"),
        ({"plant": "quadruple-tank", "controller": {"setpoint": [1, 0.5]}}, "none"),
        ({"controller": {"watermark": 1}, "actuator": {"min": -2, "max": 2}}, "none"),
        ({"coding": {"kind": "none", "actuator": {"kind": "keyed"}}}, "none"),
        ({"coding": {"kind": "fixed", "matrix": SIGMA_3}}, "control-leak"),
        ({"coding": {"kind": "keyed", "actuator": {"kind": "keyed"}}}, "oracle"),
    ],
)
def test_the_residual_is_exactly_the_honest_one_negated(tables, learner):
    """So no test on residuals, of whatever kind, can tell."""
    attack = {"kind": "innovation", "start": 20, "learner": learner}
    attacked = frames(paper_scenario(steps=60, attacks=[attack], **tables), range(5))["z"]
    honest = frames(paper_scenario(steps=60, **tables), range(5))["z"]
    np.testing.assert_allclose(attacked[:20], honest[:20], atol=1e-9)
    np.testing.assert_allclose(attacked[20:], -honest[20:], atol=1e-6)


def test_the_error_grows_as_theory_says():
    """Δe = 2 Σ Aʲ K z, for white z of covariance S."""
    A, K = np.array([[0.8, 0], [0.5, 1]]), np.array([[0.39984, -0.12112], [0.05198, 0.58844]])
    S = np.array([[5.9609, 0.7528], [0.7528, 2.52487]])
    covariance = np.zeros((2, 2))
    for _ in range(50):
        covariance = A @ covariance @ A.T + 4 * K @ S @ K.T
    scenario = paper_scenario(steps=50, attacks=[{"kind": "innovation"}])
    squares = frames(scenario, range(1000))["delta_e"][-1] ** 2
    assert abs(squares.mean() - np.trace(covariance)) < 4.5 * squares.std() / np.sqrt(1000)


def test_the_keyed_code_exposes_it():
    scenario = paper_scenario(steps=50, coding={"kind": "keyed"}, attacks=[{"kind": "innovation"}])
    assert trials(scenario, 50)["alarms"].mean() > 0.95 * 50
