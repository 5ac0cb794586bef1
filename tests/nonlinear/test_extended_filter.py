"""estimator.kind = "ekf"."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from sigmaloop import InputError, Scenario
from tests.nonlinear import physics
from tests.support import assert_rate, frames, model_of, quick_and_slow, trials

EKF = {"kind": "ekf"}
LOW = {"setpoint": physics.tank_levels(1.8)[:2] / 2}


def slopes(function, x):
    return np.array([(function(x + d) - function(x - d)) / 2e-5 for d in 1e-5 * np.eye(len(x))]).T


@pytest.mark.parametrize("loss", [0, 0.3])
def test_it_agrees_with_filterpy(loss):
    plant = {"name": "cart-pendulum-nonlinear", "x0": [0, 0, 0.5, 0], "substeps": 8}
    scenario = Scenario(plant=plant, steps=25, estimator=EKF, links={"sensor": {"loss": loss}})
    model, own = model_of(scenario), frames(scenario, [3])
    other = ExtendedKalmanFilter(4, 2)
    other.x, other.P, other.Q, other.R = (
        model.first_estimate.copy(),
        model.P.copy(),
        model.Q,
        model.R,
    )
    for y, u, xhat, g in zip(
        *(own[key][:, 0] for key in ("y", "u", "xhat", "statistic")), strict=True
    ):
        if not np.isnan(g):
            other.update(y, lambda x: np.eye(4)[::2], lambda x: x[::2])
            assert g == pytest.approx(other.y @ np.linalg.solve(other.S, other.y), abs=1e-5)
        assert_allclose(xhat, other.x, atol=1e-7)

        def step(x, u=u):
            rate = lambda t, x: physics.pendulum(x, u)  # noqa: E731
            return solve_ivp(rate, (0, 0.02), x, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

        other.F, following = slopes(step, other.x), step(other.x)
        other.predict()
        other.x = following
    assert np.isnan(own["statistic"]).any() == bool(loss)


def test_a_nonlinear_sensor_is_linearised_at_each_estimate(tmp_path):
    (tmp_path / "own.py").write_text(
        "from sigmaloop import NonlinearPlant\n"
        "class Own(NonlinearPlant):\n"
        "    kind, continuous, states, outputs = 'own', False, ['x'], ['y']\n"
        "    def f(self, x, u): return 0.9 * x + 0.1\n"
        "    def h(self, x): return x**3\n"
    )
    plant = {"kind": "own", "x0": 3, "Q": 1e-3, "R": 1e-2}
    scenario = Scenario(plant=plant, steps=30, estimator=EKF, plugins=[tmp_path / "own.py"])
    own, other = frames(scenario, [0]), ExtendedKalmanFilter(1, 1)
    other.x, other.P = np.array([3.0]), model_of(scenario).P.copy()
    other.F, other.Q, other.R = np.array([[0.9]]), np.array([[1e-3]]), np.array([[1e-2]])
    for y, xhat in zip(own["y"][:, 0], own["xhat"][:, 0], strict=True):
        other.update(y, lambda x: 3 * x[None] ** 2, lambda x: x**3)
        assert_allclose(xhat, other.x, rtol=1e-8)
        other.predict()
        other.x += 0.1


def test_on_a_linear_plant_it_is_the_ordinary_filter():
    plain, extended = (
        frames(Scenario(plant="miao", steps=20, estimator=each), [1]) for each in ({}, EKF)
    )
    assert np.array_equal(plain["xhat"], extended["xhat"])


CONDITIONS = {
    "loss": {"links": {"sensor": {"loss": 0.2}, "actuator": {"loss": 0.2}}},
    "delay": {"links": {"sensor": {"delay": 2}}},
    "discard": {"response": {"discard": True}},
    "rollback": {"response": {"rollback": 5}},
}


@pytest.mark.parametrize("name", quick_and_slow(CONDITIONS, "loss", "discard"))
def test_the_rate_holds_far_from_the_operating_point(name):
    plant = "quadruple-tank-nonlinear"
    results = trials(
        Scenario(plant=plant, steps=150, estimator=EKF, controller=LOW, **CONDITIONS[name]), 200
    )
    assert_rate(results["alarms"].sum(), (results["steps"] - results["missing"]).sum(), 0.01)


@pytest.mark.parametrize("controller", [{}, {"pi": [{"kp": 3, "ki": 0.1}]}], ids=["lqr", "pi"])
@pytest.mark.parametrize("commands", ["overheard", "computed"])
def test_zero_alarm_runs_the_same_filter_and_is_never_seen(controller, commands):
    attack = {"kind": "zero-alarm", "start": 20, "direction": "down", "commands": commands}
    scenario = Scenario(
        plant="quadruple-tank-nonlinear",
        steps=120,
        estimator=EKF,
        controller=controller,
        attacks=[attack],
    )
    every = frames(scenario, range(20))
    assert_allclose(every["statistic"][20:], 9.2103, rtol=1e-4)
    assert not every["alarm"][20:].any()
    assert (every["x"][-1, :, 0] < 12.26 - 10 * model_of(scenario).spread.state[0]).all()


def test_an_own_gain_is_refused():
    with pytest.raises(InputError, match=r"estimator\.K: the extended filter works out its own"):
        Scenario(plant="cart-pendulum-nonlinear", estimator=EKF | {"K": np.eye(4, 2)})
