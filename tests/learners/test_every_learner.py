"""What holds for every learner that eavesdrops."""

import subprocess
import sys

import numpy as np
import pytest

from sigmaloop.attacker.learners import slices
from sigmaloop.attacker.learners.base import Overheard
from sigmaloop.attacker.learners.bilinear.learner import Bilinear
from sigmaloop.attacker.learners.control_leak.learner import ControlLeak
from sigmaloop.attacker.learners.likelihood.learner import Likelihood
from tests.learners.eavesdropping import (
    PAPER,
    learn,
    listen,
    lqg,
    one_trial,
    overhear,
    random_codes,
)

pytestmark = [
    pytest.mark.parametrize("kind", [Bilinear, ControlLeak, Likelihood]),
    pytest.mark.filterwarnings("error"),
]
PERIOD = 20
STEPS = overhear(PAPER, 2 * PERIOD, 12, random_codes(2, 12), PERIOD, loss=0.03)


def assert_same(guess, other, trials=slice(None)):
    np.testing.assert_array_equal(guess.identified, other.identified[trials])
    np.testing.assert_allclose(guess.sigma, other.sigma[trials], rtol=0, atol=1e-8)


def test_without_data_it_guesses_the_identity_and_says_so(kind):
    learner = kind()
    learner.prepare(PAPER, 3)
    for _ in range(2):
        guess = learner.guess()
        assert not guess.identified.any()
        np.testing.assert_array_equal(guess.sigma, [np.eye(2)] * 3)
        learner.rotate()


def test_a_rotation_forgets_the_code(kind):
    learner = listen(kind, PAPER, STEPS, PERIOD)
    assert learner.guess().identified.any()
    learner.rotate()
    assert not learner.guess().identified.any()


def test_a_trial_replayed_alone_gives_the_same_answer(kind):
    batch = learn(kind, PAPER, STEPS, PERIOD)
    for trial in range(12):
        assert_same(learn(kind, PAPER, one_trial(STEPS, trial), PERIOD), batch, [trial])


def test_slicing_the_trials_changes_nothing(kind, monkeypatch):
    whole = learn(kind, PAPER, STEPS, PERIOD)
    monkeypatch.setattr(slices, "SLICE_FLOATS", 2500)
    assert_same(learn(kind, PAPER, STEPS, PERIOD), whole)


def test_asking_changes_no_later_answer(kind):
    learner = listen(kind, PAPER, STEPS[:30], PERIOD)
    for step in STEPS[30:]:
        learner.guess()
        learner.observe(step)
    np.testing.assert_array_equal(learner.guess().sigma, learn(kind, PAPER, STEPS, PERIOD).sigma)


def test_bad_trials_spoil_only_themselves(kind):
    factors = np.array([np.nan, np.inf, 0, 1e300, 1e99, 1e-300, *[1] * 6])[:, None]
    steps = [Overheard(*(factors * signal for signal in vars(step).values())) for step in STEPS]
    guess, clean = learn(kind, PAPER, steps, PERIOD), learn(kind, PAPER, STEPS, PERIOD)
    assert np.isfinite(guess.sigma).all()
    assert not guess.identified[:4].any()
    np.testing.assert_array_equal(guess.identified[6:], clean.identified[6:])
    np.testing.assert_allclose(guess.sigma[6:], clean.sigma[6:], rtol=0, atol=1e-8)


def test_a_single_output(kind):
    model = lqg([[1.1]], [[1]], [[1]])
    guess = learn(kind, model, overhear(model, 30, 50, np.array([[-2.0]])))
    assert guess.sigma.shape == (50, 1, 1)
    assert guess.identified.mean() > 0.9


@pytest.mark.slow
def test_does_not_import_scipy(kind):
    check = f"import sys, {kind.__module__}; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
