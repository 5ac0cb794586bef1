from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from sigmaloop.attacker.learners import newton
from sigmaloop.attacker.learners.bilinear.learner import Bilinear
from tests.learners.eavesdropping import (
    NO_INPUT,
    PAPER,
    REACTOR,
    SIGMA_3,
    errors,
    learn,
    overhear,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "low", "high"), [(6, 2.5, 3.5), (25, 1.05, 1.3), (200, 1.1, 1.3)]
)
def test_stalls_on_the_papers_plant(steps, low, high):
    guess = learn(Bilinear, PAPER, overhear(PAPER, steps, 400))
    assert guess.identified.mean() > 0.98
    assert low < np.median(errors(guess)) < high


def test_solves_problem_1_as_printed():
    steps = overhear(PAPER, 12, 4)
    guess = learn(Bilinear, PAPER, steps)
    rng = np.random.default_rng(0)
    for trial, sigma in enumerate(guess.sigma):
        powers = np.array([np.linalg.matrix_power(PAPER.A, k) for k in range(12)])
        pushes = [PAPER.B @ step.applied[trial] for step in steps]
        forced = [
            sum((powers[k - j - 1] @ pushes[j] for j in range(k)), np.zeros(2)) for k in range(12)
        ]
        sent = np.array([step.sent[trial] for step in steps])

        def misfit(unknowns, powers=powers, forced=forced, sent=sent):
            outputs = (powers @ unknowns[4:] + forced) @ PAPER.C.T
            return (outputs @ unknowns[:4].reshape(2, 2).T - sent).ravel()

        tight = {"xtol": 1e-14, "ftol": 1e-14, "method": "lm"}
        fits = [least_squares(misfit, 3 * rng.normal(size=6), **tight) for _ in range(10)]
        best = min(fits, key=lambda fit: fit.cost)
        np.testing.assert_allclose(sigma.ravel(), best.x[:4], atol=1e-5)


@pytest.mark.parametrize("loss", [0, 0.1])
def test_is_exact_without_noise_although_the_powers_of_a_reach_1e17(loss):
    quiet = replace(REACTOR, Q=0 * REACTOR.Q, R=0 * REACTOR.R, watermark=np.eye(2))
    guess = learn(Bilinear, REACTOR, overhear(quiet, 200, 20, loss=loss))
    assert errors(guess).max() < 1e-8


def test_needs_as_many_equations_as_unknowns():
    assert not learn(Bilinear, PAPER, overhear(PAPER, 2, 10)).identified.any()
    assert not learn(Bilinear, REACTOR, overhear(REACTOR, 3, 10)).identified.any()


def test_needs_an_input_to_fix_the_scale():
    assert not learn(Bilinear, NO_INPUT, overhear(NO_INPUT, 20, 10)).identified.any()


def test_refuses_a_rank_deficient_estimate():
    steps = [
        replace(step, sent=step.sent[:, [0, 0]] * SIGMA_3[0]) for step in overhear(PAPER, 20, 10)
    ]
    assert not learn(Bilinear, PAPER, steps).identified.any()


def test_reports_nothing_when_the_iteration_cap_cuts_it_short(monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    assert not learn(Bilinear, PAPER, overhear(PAPER, 20, 10)).identified.any()
