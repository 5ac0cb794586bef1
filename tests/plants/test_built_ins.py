import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import logm

from sigmaloop import Plant
from sigmaloop.plant.built_in import PLANTS


def continuous(name):
    plant = Plant.from_table({"name": name})
    step = np.block([[plant.A, plant.B], [np.zeros((plant.m, plant.n)), np.eye(plant.m)]])
    generator = logm(step)[: plant.n] / plant.dt
    return control.ss(generator[:, : plant.n], generator[:, plant.n :], plant.C, 0)


@pytest.mark.parametrize("name", PLANTS)
def test_described_detectable_and_stabilisable(name):
    plant = Plant.from_table({"name": name})
    assert plant.name == name and plant.source and "\n" not in PLANTS[name].__doc__
    assert all(label.endswith("]") for label in plant.states + plant.inputs + plant.outputs)
    for value in np.linalg.eigvals(plant.A):  # Hautus's test
        shifted = plant.A - value * np.eye(plant.n)
        if abs(value) > 0.999:
            assert np.linalg.matrix_rank(np.hstack([shifted, plant.B]), tol=1e-6) == plant.n
            assert np.linalg.matrix_rank(np.vstack([shifted, plant.C]), tol=1e-6) == plant.n


def test_mo_and_sinopoli_printed_gains():
    plant = Plant.from_table({"name": "mo-sinopoli"})
    predictor = control.dlqe(plant.A, np.eye(2), plant.C, plant.Q, plant.R)[0]
    K = np.linalg.solve(plant.A, predictor)
    assert_allclose(K, [[0.5939, 0.0793], [0.0793, 0.6944]], atol=5e-5)
    L = -control.dlqr(plant.A, plant.B, np.eye(2), 1)[0]
    assert_allclose(L, [[-1.0285, -0.4345]], atol=5e-5)


@pytest.mark.parametrize(
    ("name", "zeros"),
    [("quadruple-tank", [-0.058, -0.0172]), ("quadruple-tank-nmp", [-0.0562, 0.0128])],
)
def test_tank_zeros(name, zeros):
    assert_allclose(np.sort(continuous(name).zeros().real), zeros, atol=5e-5)


def test_batch_reactor_eigenvalues():
    poles = np.sort(continuous("batch-reactor").poles().real)
    assert_allclose(poles, [-8.6659, -5.0566, 0.0635, 1.991], atol=5e-5)


def test_pendulum_follows_from_its_physical_parameters():
    cart, bob, friction, inertia, arm, g = 0.5, 0.2, 0.1, 0.006, 0.3, 9.8
    masses = [[cart + bob, -bob * arm], [-bob * arm, inertia + bob * arm**2]]
    forces = [[0, -friction, 0, 0, 1], [0, 0, bob * g * arm, 0, 0]]
    system = continuous("cart-pendulum")
    found = np.hstack([system.A, system.B])[1::2]
    assert_allclose(found, np.linalg.solve(masses, forces), rtol=5e-6, atol=1e-10)


def test_grid_modes():
    poles = continuous("grid-39").poles()
    assert_allclose(np.sort(poles[abs(poles.imag) < 1e-6].real), [-0.41, 0], atol=5e-3)
    assert abs(poles).min() < 1e-10
    swings = poles[poles.imag > 1e-6]
    assert len(swings) == 9 and (swings.real < 0).all()
    assert_allclose([swings.imag.min(), swings.imag.max()], [3.85, 9.70], atol=5e-3)
