"""Long stacks, which are worked on entry by entry, against LAPACK on each matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from sigmaloop.base import stacks

TRIALS = [3, 200]


def drawn(trials, *sizes, seed=0):
    return np.asfortranarray(np.random.default_rng(seed).normal(size=(trials, *sizes)))


@pytest.mark.parametrize("trials", TRIALS)
def test_products(trials):
    left, right = drawn(trials, 2, 3), drawn(trials, 3, 4, seed=1)
    for a, b in [(left, right), (left[0], right), (left, right[0]), (left[:1], right)]:
        assert_allclose(stacks.product(a, b), a @ b, atol=1e-13)
    square = drawn(trials, 3, 3)
    assert_allclose(stacks.congruence(left, square), left @ square @ left.mT, atol=1e-13)


@pytest.mark.parametrize("trials", TRIALS)
@pytest.mark.parametrize("size", [1, 2, 5])
def test_inverses(trials, size):
    general = drawn(trials, size, size)
    definite = general @ general.mT + np.eye(size)
    upper = np.linalg.cholesky(definite).mT
    assert_allclose(stacks.inverse(general), [linalg.inv(each) for each in general], rtol=1e-9)
    assert_allclose(stacks.inverse_triangle(upper), np.linalg.inv(upper), atol=1e-12)
    assert_allclose(stacks.inverse_cholesky(definite), np.linalg.inv(upper.mT), atol=1e-12)


@pytest.mark.parametrize("trials", TRIALS)
@pytest.mark.parametrize("count", [2, 4, 9])
def test_the_triangle_keeps_every_length_even_beside_a_column_of_zeros(trials, count):
    rows = drawn(trials, count, 4)
    rows[0, :, 1] = 0
    R = stacks.triangle(rows)
    assert not np.tril(R, -1).any()
    assert_allclose(R.mT @ R, rows.mT @ rows, atol=1e-12)


@pytest.mark.parametrize("trials", TRIALS)
def test_the_triangle_loses_no_digits(trials):
    rows = np.tile([[1, 1], [1e-10, 0], [0, 1e-10]], (trials, 1, 1))  # Läuchli's matrix
    assert_allclose(abs(stacks.triangle(rows)[:, 1, 1]), np.sqrt(2) * 1e-10, rtol=1e-9)


@pytest.mark.parametrize("trials", TRIALS)
@pytest.mark.parametrize("size", [2, 3])
def test_the_nearest_orthogonal_matrix(trials, size):
    matrices = drawn(trials, size, size)
    expected = [linalg.polar(each)[0] for each in matrices]
    assert_allclose(stacks.nearest_orthogonal(matrices), expected, atol=1e-11)


@pytest.mark.parametrize("trials", TRIALS)
@pytest.mark.parametrize("bad", [0, np.nan])
@pytest.mark.parametrize("function", [stacks.inverse, stacks.inverse_triangle])
def test_a_bad_trial_spoils_only_itself(trials, bad, function):
    matrices = np.asfortranarray(np.triu(drawn(trials, 2, 2)))
    matrices[1] = bad
    with np.errstate(all="ignore"):
        assert np.flatnonzero(~stacks.is_finite(function(matrices))).tolist() == [1]


@pytest.mark.parametrize("trials", TRIALS)
def test_taking_and_joining(trials):
    stack, chosen = drawn(trials, 2, 3), np.array([2, 0, 2])
    assert (stacks.take(stack, chosen) == stack[chosen]).all()
    for axis in (1, 2):
        assert (
            stacks.join([stack, 2 * stack], axis) == np.concatenate([stack, 2 * stack], axis)
        ).all()
