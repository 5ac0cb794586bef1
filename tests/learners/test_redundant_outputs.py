"""With more outputs than states, the commands show only K Σ⁻¹."""

import numpy as np
import pytest

from tests.attacks.engines import assert_engines_agree
from tests.learners.in_the_loop import attacked, givens, watch
from tests.support import trials

ROWS = [[2, 0.5], [0, 1], [1, -1], [0.3, 0.7], [-1, 0.2]]


def plant(p, R=1):
    return {"A": [[0.8, 0], [0.5, 1]], "B": [[1], [0.5]], "C": ROWS[:p], "R": R}


@pytest.mark.parametrize("R", [1, [0.3, 1, 4]])
def test_one_spare_output_leaves_a_rotation_nothing_open(R):
    """There are n·p + n = 8 unknowns, and one equation a step."""
    early, enough = (
        trials(attacked("control-leak", givens(), steps, steps=10, plant=plant(3, R)), 40)
        for steps in (7, 9)
    )
    assert not early["code_identified"].any()
    assert enough["code_identified"].all()
    assert enough["code_error"].max() < 1e-8


@pytest.mark.parametrize("p", [3, 5])
def test_with_equal_noises_what_leaks_is_enough_to_stay_stealthy(p):
    learnt, ignorant = (
        trials(attacked(learner, givens(), 15, steps=200, plant=plant(p)), 30)
        for learner in ("control-leak", "none")
    )
    np.testing.assert_allclose(learnt["max_delta_z"], 0.5, rtol=1e-6)  # the attack's own bound
    assert np.isfinite(learnt["breach_time"]).all()
    assert np.isfinite(ignorant["stealth_time"]).all()


def test_each_new_rotation_is_learnt_again(tmp_path):
    scenario = attacked("control-leak", givens(12), 12, steps=48, plant=plant(3))
    seen = watch(scenario, 20)
    assert seen.identified[23::12].all()
    assert seen.error[seen.identified].max() < 1e-5
    assert_engines_agree(scenario, tmp_path)


@pytest.mark.parametrize(
    ("coding", "p", "R"),
    [(givens(), 5, [0.3, 1, 4, 2, 1]), ({"kind": "fixed", "matrix": np.tri(3)}, 3, 1)],
)
def test_where_the_open_part_matters_nothing_is_claimed(coding, p, R):
    results = trials(attacked("control-leak", coding, 40, steps=41, plant=plant(p, R)), 20)
    assert not results["code_identified"].any()
