import control
import mpmath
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


def exact_zeros(A, B, C):
    """The roots of C adj(zI − A) B for these very floats, by Leverrier's method in 120 digits."""
    with mpmath.workdps(120):
        A, B, C = (mpmath.matrix(each.tolist()) for each in (A, B, C))
        term, numerator = mpmath.eye(A.rows), []
        for power in range(1, A.rows + 1):
            numerator.append((C * term * B)[0, 0])
            term = A * term
            term -= sum(term[i, i] for i in range(A.rows)) / power * mpmath.eye(A.rows)
        roots = mpmath.polyroots(numerator[::-1], maxsteps=2000, extraprec=800, asc=True)
    return [z for z in map(complex, roots) if abs(z) > 1 + 1e-6 and z.imag >= -1e-30]


def sampled(A, B, C, dt):
    return signal.cont2discrete((np.array(A, float), np.array(B, float), np.array(C), 0), dt)[:3]


def flexible_drive(dt):
    """A motor on a springy shaft. Five integrations lie between its voltage and the angle."""
    A = np.zeros((5, 5))
    A[0, [0, 2]], A[1, 2], A[3, 4] = (-200, -10), 1, 1
    A[2, :4], A[4, [1, 3, 4]] = (5, -100, -0.1, 100), (50, -50, -0.1)
    return sampled(A, 100 * np.eye(5)[:, :1], np.eye(5)[3:4], dt)


def random_chain(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 9))
    A = np.diag(rng.uniform(0.5, 20, n - 1), -1) + np.triu(rng.normal(size=(n, n)))
    return sampled(A, np.eye(n)[:, :1], np.eye(n)[-1:], 10.0 ** rng.uniform(-5, -2))


@pytest.mark.parametrize(
    "plant", [*map(flexible_drive, (1e-2, 2e-4, 1e-6)), *map(random_chain, range(12))]
)
def test_a_high_relative_degree_sampled_fast_agrees_with_mpmath_in_any_units(plant):
    A, B, C = plant
    expected = pytest.approx(ordered(exact_zeros(A, B, C)), rel=1e-6)
    units = 1e6 ** np.cos(np.arange(len(A)))
    for each in ((A, B, C), (A * units[:, None] / units, B * units[:, None], C / units)):
        zeros = invariant_zeros(*each)
        assert (ordered(zeros.outside), zeros.certain, zeros.blind_inputs) == (expected, True, 0)


def test_the_flexible_drives_zeros_are_those_known():
    assert invariant_zeros(*flexible_drive(2e-4)).outside == pytest.approx([-23.05, -2.307], 2e-4)


@pytest.mark.parametrize("dt", [1e-2, 2e-3, 2e-4, 1e-5])
@pytest.mark.parametrize("seed", range(4))
def test_in_mixed_coordinates_the_zeros_are_right_or_called_uncertain(seed, dt):
    A, B, C = flexible_drive(dt)
    T = linalg.qr(np.random.default_rng(seed).normal(size=(5, 5)))[0]
    zeros = invariant_zeros(T @ A @ T.T, T @ B, C @ T.T)
    right = ordered(zeros.outside) == pytest.approx(ordered(exact_zeros(A, B, C)), rel=1e-3)
    assert right or not zeros.certain
    assert zeros.certain or dt < 1e-2


def test_a_zero_on_the_circle_is_listed():
    zeros = invariant_zeros(*sampled(np.eye(2, k=1), [[0], [1]], [[1, 0]], 1))
    assert (zeros.outside, zeros.on_circle) == ((), pytest.approx([-1]))
