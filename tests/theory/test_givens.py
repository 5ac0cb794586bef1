import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg

from sigmaloop.theory.givens import givens_products, plan_givens
from sigmaloop.theory.margin import rotation_margins, smallest_margin
from sigmaloop.theory.modes import unstable_modes

CIRCLE = np.array([[1], [1j]]) / 2**0.5


def by_the_docstring(uniforms, p, support, sweeps):
    stream, sigma = iter(uniforms), np.eye(p)

    def take(pool, u):
        k = int(u * len(pool))
        taken, pool[k] = pool[k], pool[-1]
        pool.pop()
        return taken

    for _ in range(sweeps):
        pool = list(support)
        while pool:
            a, b, c = next(stream), next(stream), next(stream)
            i = take(pool, a)
            j = take(pool, b) if pool else [k for k in range(p) if k != i][int(b * (p - 1))]
            theta, G = (1 - c) * math.pi / 2, np.eye(p)
            G[i, i] = G[j, j] = math.cos(theta)
            G[i, j], G[j, i] = -math.sin(theta), math.sin(theta)
            sigma = sigma @ G
    return sigma


@pytest.mark.parametrize(
    ("p", "support", "sweeps"),
    [
        (2, [0, 1], 1),
        (2, [0], 1),
        (2, [1], 1),
        (2, [0, 1], 2),
        (3, [0, 1, 2], 1),
        (7, [1, 2, 6], 3),
    ],
)
def test_products_follow_their_specification(p, support, sweeps):
    uniforms = np.random.default_rng(p).random((40, 3 * math.ceil(len(support) / 2) * sweeps))
    uniforms[0], uniforms[1] = 0, 1 - 2**-53
    products = givens_products(uniforms, p, support, sweeps)
    for row, product in zip(uniforms, products, strict=True):
        assert product == pytest.approx(by_the_docstring(row, p, support, sweeps), abs=1e-14)
        assert np.array_equal(product, givens_products(row[None], p, support, sweeps)[0])


def passing(plan, modes, p):
    uniforms = np.random.default_rng(0).random((1000, plan.draws))
    products = givens_products(uniforms, p, plan.support, plan.sweeps)
    return products[rotation_margins(products, modes) >= plan.min_margin]


@pytest.mark.parametrize("p", [2, 3, 4, 5, 8, 12])
def test_a_fair_share_of_fresh_draws_is_certified(p):
    rng = np.random.default_rng(p)
    modes = [linalg.orth(rng.normal(size=(p, width))) for width in (1, p // 2)]
    modes.append(linalg.orth(rng.normal(size=(p, 1)) + 1j * rng.normal(size=(p, 1))))
    plan = plan_givens(modes, p)
    assert plan.warning is None
    assert 0 < plan.min_margin <= smallest_margin(plan.fallback, modes) / 2
    assert len(passing(plan, modes, p)) > 180


def test_the_papers_support_is_kept_unless_it_fails():
    plan = plan_givens([np.eye(5)[:, [3]]], 5)
    assert (plan.support, plan.sweeps, plan.draws, plan.min_margin) == ([3], 1, 3, 0.2)
    for W in (np.eye(4)[:, :2], np.vstack([CIRCLE, np.zeros((2, 1))])):
        plan = plan_givens([W], 4)
        assert (plan.support, plan.sweeps, plan.min_margin) == ([0, 1, 2, 3], 1, 0.2)


def test_sweeps_are_added_when_one_cannot_work():
    # Each way of pairing four outputs leaves one of these circles in a plane of its own.
    modes = [np.eye(4)[:, [0, other]] @ CIRCLE for other in (1, 2, 3)]
    plan = plan_givens(modes, 4)
    assert plan.sweeps > 1
    assert plan.min_margin >= 0.1


def test_the_satellites_bad_pairing_is_never_certified(published):
    A, _, C = published("satellite")
    modes = [mode.outputs for mode in unstable_modes(A, C)]
    certified = passing(plan_givens(modes, 4), modes, 4)
    assert len(certified) > 250
    assert certified[:, :2, 2:].any(axis=(1, 2)).all()


@pytest.mark.parametrize(
    ("W", "words"),
    [(np.ones((1, 1)), "single output"), (np.eye(3)[:, :2], "more than half"), (CIRCLE, "circle")],
)
def test_a_hopeless_plant_is_warned_of_and_still_runs(W, words):
    plan = plan_givens([W], len(W))
    assert plan.min_margin == 0
    assert words in plan.warning
    assert "keyed" in plan.warning
    assert len(passing(plan, [W], len(W))) == 1000


def test_a_stable_plant_has_all_its_outputs_rotated():
    plan = plan_givens([], 3)
    assert (plan.support, plan.min_margin, plan.warning) == ([0, 1, 2], 0, None)


def test_nodes_can_import_it_without_scipy():
    code = "import sys, sigmaloop.theory.givens; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
