from dataclasses import replace

import numpy as np
import pytest

from sigmaloop.attacker.learners.control_leak.learner import ControlLeak
from tests.learners.eavesdropping import (
    NO_INPUT,
    PAPER,
    PENDULUM,
    REACTOR,
    SET_POINT,
    errors,
    learn,
    listen,
    lqg,
    overhear,
    random_codes,
)


def last_epoch_errors(model, period, epochs, seen, **faults):
    """The errors after `seen` steps of the last epoch."""
    codes = random_codes(epochs, 200)
    steps = overhear(model, (epochs - 1) * period + seen, 200, codes, period, **faults)
    return errors(learn(ControlLeak, model, steps, period), codes[-1])


@pytest.mark.parametrize(("model", "needed"), [(PAPER, 6), (SET_POINT, 6), (REACTOR, 4)])
def test_is_exact_as_soon_as_the_equations_suffice(model, needed):
    steps = overhear(model, needed, 500)
    assert errors(learn(ControlLeak, model, steps)).max() < 1e-8
    assert not learn(ControlLeak, model, steps[:-1]).identified.any()


def test_is_exact_on_an_ill_conditioned_plant():
    steps = overhear(PENDULUM, 9, 300)
    assert errors(learn(ControlLeak, PENDULUM, steps)).max() < 1e-8
    assert not learn(ControlLeak, PENDULUM, steps[:7]).identified.any()


def test_is_exact_with_outputs_in_very_different_units():
    model = lqg(PAPER.A, PAPER.B, np.diag([1, 1e3]) @ PAPER.C)
    assert np.quantile(errors(learn(ControlLeak, model, overhear(model, 12, 200))), 0.99) < 1e-6


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_does_not_depend_on_the_size_of_the_code(scale):
    codes = scale * random_codes(1, 200)[0]
    steps = overhear(PAPER, 6, 200, codes)
    assert errors(learn(ControlLeak, PAPER, steps), codes).max() < 1e-8
    assert not learn(ControlLeak, PAPER, steps[:5]).identified.any()


@pytest.mark.parametrize(("model", "period", "needed"), [(PAPER, 40, 4), (REACTOR, 4, 2)])
def test_the_carried_state_saves_steps(model, period, needed):
    assert last_epoch_errors(model, period, 2, needed).max() < 1e-8
    assert np.isinf(last_epoch_errors(model, period, 2, needed - 1)).all()


def test_joins_epochs_of_which_none_suffices():
    assert np.isinf(last_epoch_errors(PAPER, 5, 1, 5)).all()
    assert np.isinf(last_epoch_errors(PAPER, 5, 2, 4)).all()
    assert last_epoch_errors(PAPER, 5, 2, 5).max() < 1e-8
    # From the third epoch on, Σ is known with a step left to use it.
    assert last_epoch_errors(PAPER, 5, 3, 4).max() < 1e-8
    assert last_epoch_errors(PAPER, 5, 50, 4).max() < 1e-8


@pytest.mark.parametrize(("period", "seen"), [(1, 1), (3, 3), (4, 3)])
def test_a_shorter_period_ends_before_it_has_learnt(period, seen):
    assert np.isinf(last_epoch_errors(PAPER, period, 20, seen)).all()


def test_keeps_working_while_an_attack_makes_signals_large():
    assert np.quantile(last_epoch_errors(PAPER, 8, 5, 7, bias=1e6), 0.99) < 1e-6


def test_skips_saturated_commands():
    model = replace(PAPER, u_min=np.array([-0.8]), u_max=np.array([0.8]))
    steps = overhear(model, 9, 300)
    free = sum(np.abs(step.commanded[:, 0]) < 0.8 for step in steps)
    guess = learn(ControlLeak, model, steps)
    assert 0.1 < np.mean(free >= 6) < 0.9
    # The filter forgets its first state during a long saturation, so fewer than six may do.
    assert not guess.identified[free < 4].any()
    assert errors(guess)[guess.identified].max() < 1e-2
    assert np.quantile(errors(guess)[free >= 6], 0.95) < 1e-8


def test_is_exact_despite_losses_that_it_sees():
    assert errors(learn(ControlLeak, PAPER, overhear(PAPER, 30, 300, loss=0.1))).max() < 1e-8


def test_claims_no_more_than_the_fit_supports_after_losses_that_it_cannot_see():
    error = errors(learn(ControlLeak, PAPER, overhear(PAPER, 30, 500, unseen_loss=0.05)))
    assert 0.15 < np.isfinite(error).mean() < 0.6
    assert np.quantile(error[np.isfinite(error)], 0.95) < 0.5


def test_a_watermark_makes_it_a_regression():
    faint, loud = (replace(PAPER, watermark=np.array([[power]])) for power in (1e-4, 1.0))
    steps = overhear(faint, 200, 300)
    early, late = (np.median(errors(learn(ControlLeak, faint, steps[:n]))) for n in (25, 200))
    assert 2 * late < early < 0.15
    assert not learn(ControlLeak, loud, overhear(loud, 25, 300)).identified.any()


def test_an_output_that_never_reaches_the_command_hides_part_of_the_code():
    model = lqg(np.diag([1.1, 0.5]), [[1], [0]], np.eye(2))
    assert not learn(ControlLeak, model, overhear(model, 100, 50)).identified.any()


def test_learns_nothing_without_an_input():
    assert not learn(ControlLeak, NO_INPUT, overhear(NO_INPUT, 30, 5), 20).identified.any()


def test_keeps_no_long_history():
    assert len(listen(ControlLeak, PAPER, overhear(PAPER, 500, 1)).history) <= 16
