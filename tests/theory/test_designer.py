import numpy as np
import pytest
from scipy import linalg

from sigmaloop.base.errors import InputError
from sigmaloop.theory.designer import design_code
from sigmaloop.theory.margin import margin, smallest_margin

CIRCLE = np.array([[1], [1j]]) / 2**0.5


def lines(p, count, real=True):
    rng = np.random.default_rng(p)
    vectors = rng.normal(size=(count, p, 1)) + (0 if real else 1j) * rng.normal(size=(count, p, 1))
    return [linalg.orth(vector) for vector in vectors]


@pytest.mark.parametrize(
    "modes",
    [
        lines(2, 3),
        lines(6, 20),
        lines(9, 2, real=False),
        [CIRCLE],
        [np.eye(5)[:, :2]],
        [np.eye(3)[:, [k]] for k in range(3)],
        lines(5, 3),
    ],
)
def test_margin_one_is_reached_where_an_orthogonal_code_has_it(modes):
    sigma, reached = design_code(modes, len(modes[0]))
    assert reached == pytest.approx(1, abs=1e-6)
    assert smallest_margin(sigma, modes) == pytest.approx(reached)
    assert np.linalg.cond(sigma) < 1.01


@pytest.mark.parametrize("limit", [1, 2, 10])
def test_a_diagonal_code_reaches_the_optimum_under_its_condition_limit(limit):
    # Σ⁻¹ = diag(1, −c) turns the direction at angle a to −atan(c·tan a), and c ≤ limit.
    angle = 0.05
    W = np.array([[np.cos(angle)], [np.sin(angle)]])
    sigma, reached = design_code([W], 2, pattern=np.eye(2, dtype=bool), max_condition=limit)
    assert reached == pytest.approx(np.sin(angle + np.arctan(limit * np.tan(angle))), rel=3e-3)
    assert np.linalg.cond(sigma) <= limit * (1 + 1e-9)
    assert sigma[0, 1] == sigma[1, 0] == 0


def test_it_beats_a_random_search_within_a_pattern_and_is_repeatable():
    modes, pattern = lines(4, 5, real=False), np.abs(np.subtract.outer(range(4), range(4))) <= 1
    sigma, reached = design_code(modes, 4, pattern=pattern)
    assert not sigma[~pattern].any()
    assert np.linalg.cond(sigma) <= 10 * (1 + 1e-9)
    assert reached == smallest_margin(sigma, modes)
    rivals = np.random.default_rng(0).normal(size=(300, 4, 4)) * pattern
    assert reached > max(smallest_margin(M, modes) for M in rivals if np.linalg.cond(M) <= 10)
    assert np.array_equal(sigma, design_code(modes, 4, pattern=pattern)[0])


def test_a_mode_on_a_lone_sensor_cannot_be_protected_but_the_others_are():
    pattern = linalg.block_diag(np.ones((2, 2)), 1) > 0
    shared, lone = np.eye(3)[:, [0]], np.eye(3)[:, [2]]
    sigma, reached = design_code([shared, lone], 3, pattern=pattern)
    assert reached == 0
    assert margin(sigma, shared) == pytest.approx(1)


@pytest.mark.parametrize("W", [np.ones((1, 1)), np.eye(2), np.eye(3)[:, :2]])
def test_no_margin_is_claimed_where_no_fixed_code_exists(W):
    sigma, reached = design_code([W], len(W))
    assert reached == 0
    assert np.linalg.cond(sigma) == pytest.approx(1)


def test_a_singular_pattern_is_refused():
    with pytest.raises(InputError, match="singular"):
        design_code(lines(2, 1), 2, pattern=np.array([[True, True], [False, False]]))
