import numpy as np
import pytest
from scipy import linalg, stats

from sigmaloop.theory.margin import ROUNDING
from sigmaloop.theory.modes import every_mode, unstable_modes


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def jordan(block, size):
    block = np.atleast_2d(block)
    return np.kron(np.eye(size), block) + np.eye(size * len(block), k=len(block))


def disguise(rng, n):
    """A change of coordinates of condition up to 100, followed by wild units."""
    U, V = stats.ortho_group.rvs(n, 2, random_state=rng)
    mixing = U * 10 ** rng.uniform(-1, 1, n) @ V
    units = 10 ** rng.uniform(-5, 5, n)
    return units[:, None] * mixing, np.linalg.inv(mixing) / units


def summary(A):
    return [
        (pytest.approx(mode.eigenvalue, abs=1e-9), mode.multiplicity, mode.right.shape[1])
        for mode in unstable_modes(A, np.eye(len(A)))
    ]


STRUCTURES = {
    "simple": ([1.5, -1.2, 1], [(1.5, 1, 1), (-1.2, 1, 1), (1, 1, 1)]),
    "repeated": ([1.1, 1.1, 1.1], [(1.1, 3, 3)]),
    "double integrator": ([jordan(1, 2)], [(1, 2, 1)]),
    "long chain": ([jordan(1, 6)], [(1, 6, 1)]),
    "unequal chains": ([jordan(-1, 3), jordan(-1, 2), -1], [(-1, 6, 3)]),
    "two chains": ([jordan(1.05, 3), jordan(1, 3)], [(1.05, 3, 1), (1, 3, 1)]),
    "resonance": ([jordan(rotation(0.4), 3)], [(np.exp(0.4j), 3, 1)]),
    "twin oscillators": ([1.02 * rotation(2)] * 2, [(1.02 * np.exp(2j), 2, 2)]),
    "close pair": ([1.1001, 1.1], [(1.1001, 1, 1), (1.1, 1, 1)]),
    "stable chain": ([jordan(0.99, 4)], []),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_jordan_structure_survives_a_change_of_coordinates(name):
    blocks, expected = STRUCTURES[name]
    J = linalg.block_diag(*blocks, 0.5, 0.3 * rotation(1))
    assert summary(J) == expected
    rng = np.random.default_rng(0)
    for _ in range(15):
        T, inverse = disguise(rng, len(J))
        A, C = T @ J @ inverse, rng.normal(size=(6, len(J)))
        assert summary(A) == expected
        for mode, (eigenvalue, _, width) in zip(
            unstable_modes(A, C @ inverse), expected, strict=True
        ):
            shifted = J - eigenvalue * np.eye(len(J))
            right, left = linalg.null_space(shifted), linalg.null_space(shifted.conj().T)
            assert linalg.subspace_angles(mode.outputs, C @ right).max() < ROUNDING
            assert linalg.subspace_angles(mode.right, T @ right).max() < 1e-7
            assert linalg.subspace_angles(mode.left, inverse.T @ left).max() < 1e-7
            for basis in (mode.right, mode.left, mode.outputs):
                assert basis.conj().T @ basis == pytest.approx(np.eye(width), abs=1e-12)
                assert np.imag(eigenvalue) != 0 or not basis.imag.any()


def test_an_integrator_behind_a_long_stable_cascade_is_found():
    A = linalg.block_diag(jordan(0.9, 30), 1)
    A[29, 30] = 0.01
    assert summary(A) == [(1, 1, 1)]


@pytest.mark.parametrize("dt", [1e-6, 1e-3, 1, 100])
def test_two_sampled_triple_integrators(dt):
    assert summary(linalg.expm(dt * np.kron(np.eye(2), np.eye(3, k=1)))) == [(1, 6, 2)]


def test_sensitive_but_distinct_poles_of_a_companion_form_stay_apart():
    A = linalg.companion(np.poly([1.002, 0.999, 0.996, 0.993]))
    (mode,) = unstable_modes(A, np.eye(4))
    assert mode.multiplicity == 1
    assert mode.eigenvalue == pytest.approx(1.002, abs=1e-6)


@pytest.mark.parametrize(
    ("A", "words"),
    [
        ([[0.8, 0], [0.5, 1]], None),
        ([[1, 1], [0, 1]], None),
        (1.02 * rotation(0.3), None),
        ([[1 - 1e-10]], "on the unit circle"),
        (rotation(0.3), "on the unit circle"),
        (rotation(1) @ jordan(1.5, 2) @ rotation(-1), "counted as one"),
        (np.diag([1.5, 1.5 + 1e-6]), "counted as distinct"),
        ([[1.5, 1e-12], [0, 1.5]], "barely defective"),
    ],
)
def test_a_caveat_says_what_rests_on_a_tolerance(A, words):
    caveat = unstable_modes(np.array(A, float), np.eye(len(A)))[0].caveat
    assert caveat is None if words is None else words in caveat


def test_an_output_that_cancels_sees_nothing_but_a_faint_one_does():
    A = linalg.block_diag([[0.7, 0.4], [0.3, 0.8]], jordan(0.5, 2))  # eigenvector (1, 1) at 1.1
    A[3, :2] = 1, -1
    assert unstable_modes(A, np.array([[0.0, 0, 1, 0]]))[0].outputs.shape == (1, 0)
    assert unstable_modes(A, np.array([[1e-15, 0, 0, 0]]))[0].outputs.shape == (1, 1)
    assert unstable_modes(np.diag([1, 0.5]), np.array([[1e-15, 1]]))[0].outputs.shape == (1, 1)


@pytest.mark.parametrize("dt", [1e-4, 0.01, 0.1, 1])
def test_the_boeings_flutter_does_not_depend_on_the_sample_time(published, dt):
    continuous, _, C = published("boeing")
    values, vectors = linalg.eig(continuous)
    flutter = values.real.argmax()
    (mode,) = unstable_modes(published("boeing", dt)[0], C)
    assert abs(mode.eigenvalue) == pytest.approx(np.exp(values[flutter].real * dt), rel=1e-10)
    w = C @ vectors[:, [flutter]]
    assert min(linalg.subspace_angles(mode.outputs, v)[0] for v in (w, w.conj())) < 1e-8


def fastest_mode(A):
    mode = next(every_mode(A))
    return mode.eigenvalue, mode.left[:, 0]


def test_fastest_mode_is_a_left_eigenvector_of_fixed_phase():
    rng = np.random.default_rng(0)
    for n in [1, 2, 3, 5, 8] * 6:
        A = rng.normal(size=(n, n)) * rng.uniform(0.1, 1)
        eigenvalue, w = fastest_mode(A)
        assert abs(eigenvalue) == pytest.approx(np.abs(np.linalg.eigvals(A)).max())
        assert eigenvalue.imag >= 0
        assert w.conj() @ A == pytest.approx(eigenvalue * w.conj(), abs=1e-12)
        assert w[np.abs(w).argmax()] == pytest.approx(np.abs(w).max())
    assert fastest_mode(rotation(0.3))[1] == pytest.approx(np.array([1, -1j]) / 2**0.5)
    assert fastest_mode(np.zeros((2, 2)))[0] == 0
