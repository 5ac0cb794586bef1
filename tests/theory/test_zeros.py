import control
import numpy as np
import pytest
from scipy import linalg, signal

from sigmaloop.theory.zeros import invariant_zeros


def ordered(values):
    return sorted(np.asarray(values, complex), key=lambda z: (round(z.real, 6), z.imag))


def with_zero(rng, n, m, p, zero):
    """A random plant in which x = direction, u = push is a motion that no output shows."""
    A, B, C = rng.normal(size=(n, n)) / n, rng.normal(size=(n, m)), rng.normal(size=(p, n))
    direction = np.linalg.solve(zero * np.eye(n) - A, B @ rng.normal(size=m))
    return A, B, C - np.outer(C @ direction, direction) / (direction @ direction)


@pytest.mark.parametrize("seed", range(6))
def test_square_plants_agree_with_python_control(seed):
    rng, n, m = np.random.default_rng(seed), 3 + seed, 1 + seed % 3
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(m, n))
    expected = control.ss(A, B, C, 0, True).zeros()
    zeros = invariant_zeros(A, B, C)
    assert ordered(zeros.finite) == pytest.approx(ordered(expected[abs(expected) < 1e8]))
    assert zeros.blind_inputs == 0


@pytest.mark.parametrize(("n", "m", "p"), [(5, 1, 2), (8, 2, 5), (60, 2, 3)])
def test_a_tall_plant_has_only_the_zero_that_was_built_in(n, m, p):
    A, B, C = with_zero(np.random.default_rng(n), n, m, p, 1.3)
    assert invariant_zeros(A, B, C).outside == pytest.approx([1.3])
    units = np.diag(10.0 ** np.linspace(-4, 4, p))
    assert invariant_zeros(A, 1e-6 * B, units @ C).outside == pytest.approx([1.3])
    assert not invariant_zeros(A, B, np.vstack([C, np.ones(n)])).outside


@pytest.mark.parametrize("dt", [1, 0.1, 0.01])
def test_sampling_gives_a_triple_integrator_the_roots_of_eulers_polynomial(dt):
    chain = np.eye(3, k=1), np.eye(3)[:, [2]], np.eye(3)[[0]], 0
    A, B, C, *_ = signal.cont2discrete(chain, dt)
    assert invariant_zeros(A, B, C).outside == pytest.approx([-2 - 3**0.5])


def test_a_pure_delay_has_no_zero_in_any_coordinates():
    T = linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    zeros = invariant_zeros(T @ np.eye(4, k=1) @ T.T, T[:, [3]], T.T[[0]])
    assert (zeros.finite.size, zeros.blind_inputs) == (0, 0)


def test_spare_inputs_are_blind_only_if_they_move_the_state():
    A, C = np.diag([0.5, 0.6]), np.ones((1, 2))
    assert invariant_zeros(A, np.eye(2), C).blind_inputs == 1
    assert invariant_zeros(A, np.ones((2, 2)), C).blind_inputs == 0
    assert invariant_zeros(A, np.zeros((2, 0)), C).blind_inputs == 0
