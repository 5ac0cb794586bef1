"""Definition 2: how long an injection stays stealthy under a wrong Σ̂, and what harm it does."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Mask, apply, squared_norms
from sigmaloop.spec.model import Model


class Stealth(NamedTuple):
    """An entry a trial. Where ‖Δz‖ never passed M, `time` is a lower bound: the steps watched."""

    time: Array  # T_s
    exposed: Mask
    damage: Array  # the largest ‖Δe‖ up to and including step T_s


def stealth(model: Model, injections: Array, mismatch: Array, residual_bound: float) -> Stealth:
    """The outcome of `injections` (a row a step) under each Σ⁻¹Σ̂ of `mismatch` (trials, p, p).

        Δz = C A Δe + Σ⁻¹Σ̂ yᵃ,    Δe ← A Δe − K Δz

    Noise and the controller cancel in these differences, so none is simulated.
    """
    trials = len(mismatch)
    time, damage = np.full(trials, float(len(injections))), np.zeros(trials)
    hidden, error = np.arange(trials), np.zeros((trials, model.n))
    for step, injection in enumerate(injections):
        drift = apply(model.A, error)
        change = apply(model.C, drift) + mismatch[hidden] @ injection
        error = drift - apply(model.K, change)
        damage[hidden] = np.maximum(damage[hidden], np.sqrt(squared_norms(error)))
        passed = np.sqrt(squared_norms(change)) > residual_bound
        time[hidden[passed]] = step
        hidden, error = hidden[~passed], error[~passed]
        if not hidden.size:
            break
    return Stealth(time, time < len(injections), damage)


def gain(learnt: Stealth, ignorant: Stealth) -> Array:
    """α = (T_s(Σ̂ yᵃ) − T_s(yᵃ)) / T_s(yᵃ) of each trial.

    It is a lower bound where the learner was never exposed, and NaN where the ignorant attacker was
    not. An attack that is exposed at once counts as lasting one step in the denominator.
    """
    alpha = (learnt.time - ignorant.time) / np.maximum(ignorant.time, 1)
    return np.where(ignorant.exposed, alpha, np.nan)
