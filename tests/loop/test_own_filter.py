"""The user's own K, against a filter written out from the textbook."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

import launch
from sigmaloop.scenario.scenario import experiment_of
from tests.support import frames, paper_scenario, signal

A, B = np.array([[0.8, 0], [0.5, 1]]), np.array([[1], [0.5]])
C = np.array([[2, 0.5], [0, 1]])
Q, R = np.array([[1, 0.3], [0.3, 0.5]]), np.diag([0.5, 2])
K = np.array([[0.3326, 0.0397], [0.1774, 0.0980]])
STEADY = solve_discrete_lyapunov(A - A @ K @ C, Q + A @ K @ R @ K.T @ A.T)


def scenario(**tables):
    return paper_scenario(plant={"name": "miao", "Q": Q, "R": R}, estimator={"K": K}, **tables)


def test_the_steady_covariance_solves_the_predictors_lyapunov_equation():
    model = experiment_of(scenario()).model
    np.testing.assert_allclose(model.P, STEADY, rtol=1e-10)
    np.testing.assert_allclose(model.S, C @ STEADY @ C.T + R, rtol=1e-10)


def test_the_residual_has_that_covariance():
    z = frames(scenario(steps=40), range(4000))["z"][-1]
    S = C @ STEADY @ C.T + R
    error = np.sqrt((np.outer(np.diag(S), np.diag(S)) + S**2) / len(z))
    assert (abs(z.T @ z / len(z) - S) < 4.5 * error).all()


def test_the_gain_is_kept_after_a_loss_and_the_covariance_follows_it(tmp_path):
    lossy = scenario(steps=80, links={"sensor": {"loss": 0.3}})
    trace = launch.run(lossy, tmp_path, engine="local").trace
    mean, P = np.zeros(2), STEADY
    assert set(trace["missing"]) == {0, 1}
    for step, (y, xhat, u) in enumerate(
        zip(*(signal(trace, name) for name in ("y", "xhat", "u")), strict=True)
    ):
        if not trace["missing"][step]:
            z, S = y - C @ mean, C @ P @ C.T + R
            assert trace["statistic"][step] == pytest.approx(z @ np.linalg.solve(S, z), rel=1e-9)
            mean, P = mean + K @ z, P - K @ C @ P - P @ C.T @ K.T + K @ S @ K.T
        np.testing.assert_allclose(xhat, mean, atol=1e-10)
        mean, P = A @ mean + B @ u, A @ P @ A.T + Q


@pytest.mark.parametrize("gain", [K, None], ids=["own", "Kalman's"])
def test_many_lossy_trials_at_once_are_each_the_trial_alone(gain):
    lossy = scenario(steps=40, links={"sensor": {"loss": 0.3}}).replace({"estimator.K": gain})
    together = frames(lossy, range(100))
    for trial in (0, 57, 99):
        alone = frames(lossy, [trial])
        for name in ("xhat", "statistic"):
            np.testing.assert_allclose(together[name][:, trial], alone[name][:, 0], atol=1e-10)
