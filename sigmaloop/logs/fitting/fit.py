"""Choosing and fitting a model. The log has three parts, in this order:

fitted        every candidate is fitted to it
validating    it chooses among them, and sets the threshold; the winner is then fitted to both
held out      it only judges
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.base.errors import InputError
from sigmaloop.logs.fitting import structure
from sigmaloop.logs.fitting.arx import Gram, fill_in, gram_of
from sigmaloop.logs.fitting.subspace import Innovations, models_of
from sigmaloop.logs.reading.log import held

FEWEST_STEPS = 40  # before the part that is held out
_VALIDATING = 1 / 3
_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 30)
_MOST_REGRESSORS, _MOST_STATES, _ROWS_A_REGRESSOR = 400, 100, 5
_CHOOSING, _JUDGING, _RUN_UP = 5000, 100_000, 1000  # the most steps that are scored
_AS_GOOD = 0.01  # of the error; so near the best, the simpler model wins
_BY_SIMULATION = 0.9  # its share of the error, since harm depends on the response in the long run
_LONG_GAP = 3  # steps with no output


class Signals(NamedTuple):
    """Centred and scaled, with the gaps filled and each input moved by its delay."""

    z: Array
    seen: Mask  # (steps, p)
    usable: Mask  # the steps that a fit may use

    @property
    def p(self) -> int:
        return int(self.seen.shape[1])


class Trial(NamedTuple):
    """A model on some steps. The errors are NaN where an output is missing."""

    y: Array
    one_step: Array
    simulated: Array | None  # None with no input, or for an unstable model


@dataclass(frozen=True, eq=False)
class Fit:
    model: Innovations  # on the centred and scaled signals
    S: Array  # the covariance of its e
    centre: Array  # of the outputs and then the inputs
    scale: Array
    first_lags: Counts  # of each input; 0 is feedthrough
    feedback: bool
    cut: int  # the first step that is held out
    validation: Array  # one-step errors of the same model, before it was fitted to those steps
    held_out: Trial
    no_effect: Array  # for each input, the odds of its seeming effect if it had none
    free_shares: Array


def fitted(y: Array, u: Array, cut: int, feedthrough: bool | None) -> Fit:
    p, m = y.shape[1], u.shape[1]
    z, seen = held(np.hstack([y, u])), np.isfinite(y)
    centre, scale = z[:cut].mean(axis=0), z[:cut].std(axis=0)
    z -= centre
    z /= scale
    split = round((1 - _VALIDATING) * cut)
    rows = int(seen[:split].any(axis=1).sum())
    room = min(rows // _ROWS_A_REGRESSOR, _MOST_REGRESSORS) // (p + m)
    lags = [each for each in _LAGS if each <= max(room, 1)]
    if rows < 2 * (p + m) + 5:
        raise InputError(
            "log", f"its {len(y)} steps are too few for {p + m} signals; choose fewer."
        )
    signals, short = Signals(z, seen, _usable(seen, lags[-1])), lags[min(5, len(lags) - 1)]
    for _ in range(0 if seen.all() else 2):
        fill_in(z, ~seen, gram_of(z[:cut], signals.usable, short), short)
    gram = gram_of(z[:cut], signals.usable, lags[-1]).centred()
    feedback = bool(m) and structure.has_feedback(gram, p, short)
    # Under feedback, a step's input follows from its output, which would pass for feedthrough.
    at_once = feedthrough is None and not feedback and structure.has_feedthrough(gram, p, short)
    firsts, no_effect = structure.first_lags(gram, p, lags[-1], at_once=at_once)
    for few in lags[:3]:  # a smooth input's effect is lost among many lags
        no_effect = np.minimum(no_effect, structure.first_lags(gram, p, few, at_once=at_once)[1])
    if feedthrough:
        firsts = 0 * firsts
    z[:, :p] -= (offset := _rest(gram, p, short))
    centre[:p] += offset * scale[:p]
    for index, lag in enumerate(firsts.tolist()):
        z[:, p + index] = delayed(z[:, p + index], lag - 1)
    by_simulation = bool(m) and not feedback
    whole = gram_of(z[:cut], signals.usable, lags[-1]).blurred(p)
    for lag, early in _ranked(signals, lags, split, cut, by_simulation=by_simulation):
        model = next(models_of(whole, p, lag, [len(early.A)]))
        if model.predicts_stably and (model.radius < 1 or early.radius >= 1):
            errors = tried(model, signals, max(lags[-1], cut - _JUDGING), cut).one_step
            return Fit(
                model, covariance_of(errors), centre, scale, firsts, feedback, cut,
                tried(early, signals, split, min(cut, split + _JUDGING)).one_step,
                tried(model, signals, cut, min(len(z), cut + _JUDGING)),
                no_effect, structure.free_shares(gram, p, min(short, 4)),
            )  # fmt: skip
    raise InputError("log", "no linear model predicts it; give a longer log, or fewer signals.")


def delayed(signal: Array, steps: int) -> Array:
    """By so many, or ahead if that is negative. Its ends are held."""
    return signal.take(np.arange(len(signal)) - steps, axis=0, mode="clip")


def tried(model: Innovations, signals: Signals, start: int, stop: int) -> Trial:
    """A simulation starts from the state that the steps before it predict."""
    first, p = max(start - _RUN_UP, 0), signals.p
    x = model.predicted(signals.z[first:stop])[start - first :]
    counted = signals.seen[start:stop] & signals.usable[start:stop, None]
    y, u = np.where(counted, signals.z[start:stop, :p], np.nan), signals.z[start:stop, p:]
    can_run = u.size and model.radius < 1
    return Trial(y, y - x @ model.C.T, y - model.simulated(u, x[0]) if can_run else None)


def covariance_of(errors: Array) -> Array:
    """Each output counts only the steps in which it was seen."""
    scaled = np.nan_to_num(errors) / np.sqrt(np.isfinite(errors).sum(axis=0).clip(1))
    return np.asarray(scaled.T @ scaled)


def _ranked(
    signals: Signals, lags: list[int], split: int, cut: int, *, by_simulation: bool
) -> list[tuple[int, Innovations]]:
    """The simplest of those as good as the best comes first. Unstable ones must be clearly better.

    Under feedback only prediction counts, since the controller's inverse would simulate well.
    """
    p, found = signals.p, []
    gram = gram_of(signals.z[:split], signals.usable, lags[-1]).blurred(p)
    for lag in [0] * (gram.width == p) + lags:
        orders = [
            each
            for each in (*_ORDERS, p, 2 * p, lag * p)
            if each <= min(max(lag, 1) * p, max(_MOST_STATES, p))
        ]
        for model in (each for each in models_of(gram, p, lag, orders) if each.predicts_stably):
            trial = tried(model, signals, split, min(cut, split + _CHOOSING))
            error = _error(trial.one_step) + 3 * _AS_GOOD * (model.radius >= 1)
            if by_simulation:
                drifted = 10 if trial.simulated is None else _error(trial.simulated)
                error += _BY_SIMULATION * (drifted - error)
            found.append((error, lag, model))
    best = min((error for error, *_ in found), default=0)
    # Too few lags bias the poles, which shows in a simulation but hardly one step ahead.
    found.sort(key=lambda each: each[1] if by_simulation else each[0])
    found.sort(key=lambda each: (max(each[0], best + _AS_GOOD), len(each[2].A)))
    return [(lag, model) for _, lag, model in found]


def _error(errors: Array) -> float:
    """The mean over the outputs of the log of its root mean square."""
    return float(np.log(np.diag(covariance_of(errors)) + 1e-8).mean() / 2)


def _usable(seen: Mask, lags: int) -> Mask:
    """Not a step with no output, nor one soon after a long gap."""
    empty = ~seen.any(axis=1)
    in_a_gap = np.convolve(empty, np.ones(_LONG_GAP))[: len(seen)] == _LONG_GAP
    return np.asarray(~empty & (np.convolve(in_a_gap, np.ones(min(lags, 8) + 1))[: len(seen)] == 0))


def _rest(centred: Gram, p: int, lags: int) -> Array:
    """Where the outputs settle under the mean input. A plant that hardly settles keeps its mean."""
    past = centred.past(lags)
    coefficients, _ = centred.regress(list(range(p)), past)
    constant = centred.means[:p] - coefficients @ centred.means[past]
    own = coefficients.reshape(p, lags, -1)[:, :, :p].sum(axis=1)
    rest = np.linalg.lstsq(np.eye(p) - own, constant)[0]
    return np.asarray(rest * (centred.width > p and abs(rest).max() < 2))
