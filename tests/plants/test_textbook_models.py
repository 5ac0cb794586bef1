"""Noise through G, cross-covariance, exact sensors, free inputs and bias states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

from sigmaloop import InputError, Plant, Scenario, analyse
from tests.support import assert_rate, frames, model_of, trials

CART = {"A": [[1, 0.1], [0, 1]], "B": [[0.005], [0.1]], "C": [[1, 0]]}
EXACT = CART | {"C": "eye(2)", "R": [0, 0.1]}
CORRELATED = CART | {"Q": [[0.5, 0.1], [0.1, 0.4]], "R": 2, "N": [[0.8], [-0.3]]}
GYRO = {
    "plant": {"A": [[1, -0.01], [0, 1]], "B": [0.01, 0], "C": [[1, 0]], "Q": [1e-4, 1e-8]},
    "controller": {"L": [[-5, 1]]},
}


def test_noise_through_g():
    model = model_of(Scenario(plant=CART | {"G": CART["B"], "Q": 1}))
    assert_allclose(model.Q, np.outer(CART["B"], CART["B"]))
    assert_allclose(model.K.ravel(), [0.1319, 0.0932], atol=5e-5)


def test_a_continuous_g_is_held_through_the_step_like_b():
    A, G = np.array([[0, 1], [-2, -1]]), np.array([[0], [3]])
    held = signal.cont2discrete((A, G, np.eye(2), 0), 0.1)[1]
    plant = Plant(A, G, [[1, 0]], G=G, Q=4, continuous=True, dt=0.1)
    assert_allclose(plant.Q, 4 * held @ held.T)


def test_a_matrix_of_one_entry_for_q_is_warned_of():
    assert "give that as G" in Scenario(plant=CART | {"Q": [[1.0]]}).warnings[0]
    assert Scenario(plant=CART | {"Q": 1.0}).warnings == ()


def test_cross_covariance_gives_the_textbooks_filter():
    A, C, Q, R, N = (np.atleast_2d(CORRELATED[key]) for key in "ACQRN")
    P = linalg.solve_discrete_are(A.T, C.T, Q, R, s=N)
    model = model_of(Scenario(plant=CORRELATED))
    assert_allclose(model.P[:2, :2], P)
    assert_allclose(model.S, C @ P @ C.T + R)
    assert_allclose((model.A @ model.K)[:2], (A @ P @ C.T + N) @ np.linalg.inv(model.S))


def test_the_true_noises_have_that_cross_covariance():
    seen = frames(Scenario(plant=CORRELATED, steps=101), range(400))
    x, A, B = seen["x"][..., :2], np.array(CART["A"]), np.array(CART["B"])
    w, v = x[1:] - x[:-1] @ A.T - seen["u"][:-1] @ B.T, (seen["y"] - x[..., :1])[:-1]
    found = np.cov(np.concatenate([w, v], axis=2).reshape(-1, 3).T)
    assert_allclose(found, [[0.5, 0.1, 0.8], [0.1, 0.4, -0.3], [0.8, -0.3, 2]], atol=0.06)


def test_an_impossible_cross_covariance_is_refused():
    with pytest.raises(InputError, match=r"plant\.N: is too large"):
        Plant(0.5, 1, 1, N=1.1)


def test_an_exact_sensor():
    assert_allclose(model_of(Scenario(plant=EXACT)).K, [[1, 0], [0.000768, 0.91607]], atol=5e-6)
    with pytest.raises(InputError, match=r"plant\.R: some exact sensors repeat"):
        Scenario(plant=CART | {"C": [[1, 0], [2, 0]], "R": 0})


@pytest.mark.parametrize("plant", [EXACT, CORRELATED], ids=["exact", "correlated"])
@pytest.mark.parametrize(
    ("tables", "tested"),
    [
        ({}, 1),
        ({"coding": {"kind": "keyed", "units": "noise"}}, 1),
        ({"links": {"sensor": {"loss": 0.2}}}, 0.8),
        ({"detector": {"kind": "observer"}}, 1),
        ({"response": {"discard": True}}, 1),
    ],
    ids=["plain", "keyed", "lossy", "observer", "discard"],
)
def test_the_false_alarm_rate_holds(plant, tables, tested):
    results = trials(Scenario(plant=plant, steps=100, **tables), 300)
    assert_rate(results["alarms"].sum(), 30_000, 0.01 * tested)


def test_an_input_that_costs_nothing():
    plant = {"A": [[0.5, 1], [0, 1.2]], "B": "eye(2)", "C": [[1, 0]]}
    L = model_of(Scenario(plant=plant, controller={"input_weight": [1, 0]})).L
    assert_allclose(L, [[-0.2603, -0.5205], [-0.0410, -1.2821]], atol=5e-5)
    with pytest.raises(InputError, match="no one best"):
        Scenario(plant=plant | {"B": [[1, 1], [1, 1]]}, controller={"input_weight": 0})


def test_a_bias_state_needs_only_an_own_gain():
    scenario = Scenario(**GYRO, steps=200, seed=1)
    assert_allclose(model_of(scenario).K.ravel(), [0.010049, -9.95e-5], rtol=1e-3)
    assert_rate(trials(scenario, 100)["alarms"].sum(), 20_000, 0.01)
    with pytest.raises(InputError, match=r"give your own controller\.L"):
        Scenario(plant=GYRO["plant"])
    with pytest.raises(InputError, match="negate it"):
        scenario.replace({"controller.L": [[5, -1]]})
    with pytest.raises(InputError, match="not stabilisable"):
        scenario.replace({"plant.A": [[1, -0.01], [0, 1.01]]})


@pytest.mark.slow
@pytest.mark.parametrize("tables", [GYRO, {"plant": EXACT}, {"plant": CORRELATED}])
@pytest.mark.usefixtures("no_advice")
def test_an_uncoded_integrator_is_found_vulnerable(tables):
    assert analyse(Scenario(**tables, steps=300, seed=1)).vulnerable


def test_a_controllers_integral_is_told_from_the_plant():
    plant = {"A": [[0.9, 0], [0.1, 1]], "B": [0.1, 0], "C": [[1, 0]], "Q": [1e-2, 0]}
    with pytest.raises(InputError, match="PI loop, it is the controller's own state"):
        Scenario(plant=plant, controller={"L": [[-2, -1]]})
