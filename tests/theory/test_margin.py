import numpy as np
import pytest
from scipy import linalg, stats

from sigmaloop.theory.design import design
from sigmaloop.theory.margin import (
    fixed_code_exists,
    margin,
    printed_covert_test,
    printed_test,
    rotation_margins,
    smallest_margin,
)
from sigmaloop.theory.modes import unstable_modes

SIGMAS = [[[2, -0.5], [-0.5, 1]], [[1, -1], [2, 0]], [[0.7, 0.5], [-0.5, 0.7]]]
PAPER = np.array([[0.8, 0], [0.5, 1]]), np.array([[2, 0.5], [0, 1]])


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def subspaces(A, C):
    return [mode.outputs for mode in unstable_modes(A, C)]


def random_subspace(rng, p, width, real=False):
    return linalg.orth(rng.normal(size=(p, width)) + (0 if real else 1j) * rng.random((p, width)))


@pytest.mark.parametrize(
    ("plant", "margins", "exists"),
    [
        (PAPER, [0.0454, 0.8944, 0.5812], True),
        ((1.02 * rotation(0.3), np.eye(2)), [0.4264, 0.4082, 0], True),
        ((np.eye(2), np.eye(2)), [0, 0, 0], False),
    ],
)
def test_known_margins(plant, margins, exists):
    (W,) = subspaces(*plant)
    for sigma, expected in zip(SIGMAS, margins, strict=True):
        assert margin(np.array(sigma), W) == pytest.approx(expected, abs=5e-5 if expected else 0)
    assert margin(-np.eye(2), W) == margin(2 * np.eye(2), W) == 0
    assert fixed_code_exists([W], 2) == exists


def test_pairing_the_satellites_outputs_exposes_nothing(published):
    A, _, C = published("satellite")
    modes = subspaces(A, C)
    angles = np.random.default_rng(0).uniform(0, np.pi / 2, (50, 2))
    paired = np.array([linalg.block_diag(rotation(a), rotation(b)) for a, b in angles])
    assert not rotation_margins(paired, modes).any()
    assert not any(margin(sigma, W) for sigma in paired for W in modes)


@pytest.mark.parametrize(("p", "width"), [(2, 1), (3, 1), (4, 2), (7, 3)])
@pytest.mark.parametrize("real", [True, False])
def test_margins_are_sines_of_principal_angles(p, width, real):
    rng = np.random.default_rng(p)
    modes = [random_subspace(rng, p, width, real), random_subspace(rng, p, 1, real)]

    def expected(sigma):
        return min(np.sin(linalg.subspace_angles(linalg.inv(sigma) @ W, W).min()) for W in modes)

    for sigma in rng.normal(size=(10, p, p)):
        assert smallest_margin(sigma, modes) == pytest.approx(expected(sigma), abs=1e-7)
    rotations = stats.ortho_group.rvs(p, 10, random_state=rng)
    assert rotation_margins(rotations, modes) == pytest.approx(
        [expected(sigma) for sigma in rotations], abs=1e-7
    )


def test_rounding_in_a_nearly_singular_code_is_not_a_margin():
    for angle in np.linspace(0.1, 1.5, 15):
        U = rotation(angle)
        assert margin(U @ np.diag([1, 1e-9]) @ U.T, U[:, :1]) == 0
    assert margin(np.diag([1e-9, 1e9]), np.sqrt([[0.5], [0.5]])) == pytest.approx(0.5**0.5)


def test_no_mode_needs_no_code_and_an_unseen_mode_has_none():
    assert fixed_code_exists([], 1)
    assert rotation_margins(np.eye(2)[None], []) == [1]
    assert margin(rotation(1), np.zeros((2, 0))) == 0
    assert not fixed_code_exists([np.zeros((2, 0))], 2)


def test_the_printed_test_passes_a_useless_code_and_fails_a_sound_one():
    modes = subspaces(*PAPER)
    assert printed_test(-np.eye(2), modes)
    assert not printed_test(2 * np.eye(2), modes)
    assert all(printed_test(np.array(sigma), modes) for sigma in SIGMAS)
    modes, swap = subspaces(np.diag([1.1, 1.2]), np.eye(2)), np.array([[0.0, 1], [1, 0]])
    assert smallest_margin(swap, modes) == 1
    assert not printed_test(swap, modes)


def coded_residuals(A, C, sigma, first, steps):
    """‖Δz‖ under Σ of an attack that, uncoded, has Δz = `first` once and then 0."""
    n, p = len(A), len(C)
    none = np.zeros((0, 0))
    K = design(
        A, np.zeros((n, 0)), C, np.eye(n), np.eye(p), state_weight=np.eye(n), input_weight=none
    ).K
    planned, actual, norms = np.zeros(n), np.zeros(n), []
    for step in range(steps):
        wanted = first * (step == 0)
        injection = wanted - C @ A @ planned
        planned = A @ planned - K @ wanted
        residual = C @ A @ actual + np.linalg.solve(sigma, injection)
        actual = A @ actual - K @ residual
        norms.append(np.linalg.norm(residual))
    return np.array(norms), np.linalg.norm(actual)


@pytest.mark.parametrize("seed", range(12))
def test_the_verdict_agrees_with_simulation(seed):
    rng = np.random.default_rng(seed)
    block = [np.array([[1.1]]), 1.1 * rotation(0.7), 1.1 * np.eye(2)][seed % 3]
    T = rng.normal(size=(4, 4))
    A = (
        T
        @ linalg.block_diag(block, np.diag(rng.uniform(-0.5, 0.5, 4 - len(block))))
        @ np.linalg.inv(T)
    )
    C = rng.normal(size=(4, 4))
    (W,) = subspaces(A, C)
    # The identity on the true output directions of the mode, and anything elsewhere.
    kept = linalg.orth(C @ T[:, : len(block)])
    sound = rng.normal(size=(4, 4))
    useless = sound + (np.eye(4) - sound) @ kept @ kept.T
    assert margin(sound, W) > 0
    assert margin(useless, W) == 0
    exposed, _ = coded_residuals(A, C, sound, rng.normal(size=4), 200)
    hidden, damage = coded_residuals(A, C, useless, rng.normal(size=4), 200)
    assert exposed[-20:].max() > 1e3 * exposed[:20].max()
    assert hidden[-20:].max() < hidden[:20].max() < 1e-3 * damage


@pytest.mark.parametrize(
    ("sigma", "passes"),
    [(np.eye(2), False), (np.diag([1.0, 3]), False), (2 * np.eye(2), True), (-np.eye(2), True)],
)
def test_the_printed_covert_test_fails_only_where_sigma_leaves_some_output_alone(sigma, passes):
    assert printed_covert_test(sigma) == passes


def test_the_printed_test_looks_only_along_the_modes():
    W = np.eye(3)[:, :1].astype(complex)
    assert not printed_test(np.diag([2.0, -1, -1]), [W])
    assert printed_test(np.diag([-1.0, 2, 2]), [W])
