from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from sigmaloop.attacker.learners.likelihood.learner import Likelihood
from tests.learners.eavesdropping import (
    NO_INPUT,
    PAPER,
    PENDULUM,
    REACTOR,
    SET_POINT,
    SIGMA_3,
    errors,
    learn,
    lqg,
    overhear,
    random_codes,
)


@pytest.mark.parametrize(("steps", "low", "high"), [(25, 0.33, 0.43), (200, 0.11, 0.16)])
def test_error_on_the_papers_plant(steps, low, high):
    assert low < np.median(errors(learn(Likelihood, PAPER, overhear(PAPER, steps, 500)))) < high


@pytest.mark.parametrize(
    ("model", "faults"),
    [
        (PAPER, {}),
        (SET_POINT, {}),
        (REACTOR, {}),
        (PENDULUM, {}),
        (PAPER, {"loss": 0.2}),
        (PAPER, {"bias": 1e6}),
    ],
)
def test_finds_codes_of_either_determinant_and_sign(model, faults):
    codes = random_codes(1, 200)[0]
    error = errors(learn(Likelihood, model, overhear(model, 200, 200, codes, **faults)), codes)
    assert np.median(error) < 0.2
    assert np.quantile(error, 0.9) < 0.4


@pytest.mark.slow
def test_agrees_with_a_general_optimiser():
    steps = overhear(PAPER, 20, 3)

    def objective(unknowns, trial):
        W, prediction, total = unknowns[:4].reshape(2, 2), unknowns[4:], 0
        for step in steps:
            z = W @ step.sent[trial] - PAPER.C @ prediction
            total += z @ precision @ z / 2
            prediction = PAPER.A @ (prediction + PAPER.K @ z) + PAPER.B @ step.applied[trial]
        return total - len(steps) * np.log(abs(np.linalg.det(W)))

    precision = np.linalg.inv(PAPER.S)
    starts = [[a, 0, 0, b, 0, 0] for a in (1, -1) for b in (1, -1)]
    for trial, sigma in enumerate(learn(Likelihood, PAPER, steps).sigma):
        best = min(
            (minimize(objective, start, args=trial) for start in starts), key=lambda r: r.fun
        )
        np.testing.assert_allclose(np.linalg.inv(sigma).ravel(), best.x[:4], atol=1e-4)


def test_uses_neither_the_defenders_gains_nor_its_commands():
    steps = overhear(PAPER, 30, 20)
    blind = [replace(s, forwarded=s.sent * np.nan, commanded=s.applied * np.nan) for s in steps]
    stranger = replace(PAPER, K=0 * PAPER.K, L=0 * PAPER.L, P=3 * PAPER.P, optimal_filter=False)
    expected = learn(Likelihood, PAPER, steps).sigma
    np.testing.assert_allclose(learn(Likelihood, stranger, blind).sigma, expected, atol=1e-8)


def test_without_an_input_it_gives_the_sign_with_a_positive_trace():
    guess = learn(Likelihood, NO_INPUT, overhear(NO_INPUT, 200, 200, -SIGMA_3))
    assert np.median(errors(guess, SIGMA_3)) < 0.2


def test_a_plant_that_looks_alike_from_every_angle_identifies_nothing():
    model = lqg(0.5 * np.eye(2), np.zeros((2, 0)), np.eye(2))
    assert not learn(Likelihood, model, overhear(model, 50, 20)).identified.any()


def test_needs_more_data_than_the_first_state_can_explain():
    assert not learn(Likelihood, REACTOR, overhear(REACTOR, 3, 50)).identified.any()


def test_the_carried_state_helps_a_short_epoch():
    codes = random_codes(2, 500)
    steps = overhear(SET_POINT, 65, 500, codes, period=60)
    carried = errors(learn(Likelihood, SET_POINT, steps, period=60), codes[1])
    fresh = errors(learn(Likelihood, SET_POINT, steps[60:]), codes[1])
    assert np.median(carried) < 0.8 * np.median(fresh)
