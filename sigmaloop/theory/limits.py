"""The limits by which a run is judged: the scenario's own, or ten times the normal size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.response import Shutdown
from sigmaloop.theory.transient import transient

NORMAL_SIZES = 10
DEVIATIONS = 5  # that must lie between a mean and a limit; a step passes them once in 3 million

# safety: the scenario's table. normal-state, normal-error: the default, on x or on x − x̂.
Source = Literal["safety", "normal-state", "normal-error"]

SOURCE_WORDS: dict[str, str] = {
    "safety": "those of [safety]",
    "normal-state": "ten times each state's normal size, since the scenario has no [safety]",
    "normal-error": "ten times the normal error of each estimate, since the plant has no input",
}


@dataclass(frozen=True, eq=False)
class Limits:
    """A box round `rest`, with an entry a state. `normal` is the attack-free standard deviation."""

    source: Source
    lower: Array
    upper: Array
    rest: Array
    normal: Array

    def watched(self, x: Array, xhat: Array) -> Array:
        """What the limits apply to."""
        return x - xhat if self.source == "normal-error" else x

    def passed(self, x: Array, xhat: Array) -> Mask:
        """The trials that are outside."""
        signal = self.watched(x, xhat)
        return np.asarray(((signal < self.lower) | (signal > self.upper)).any(axis=1))

    def shares(self, signal: Array) -> Array:
        """The share of the way from rest to a limit that each entry has gone; over 1 past it."""
        return self._beyond(signal, signal)

    def nearness(self, mean: Array, margin: Array) -> Array:
        """The larger share of mean ± margin. What has overflowed is past any limit."""
        with np.errstate(invalid="ignore", over="ignore"):
            low, high = mean - margin, mean + margin
        shares = self._beyond(low, high)
        if not np.isfinite(high).all():
            shares[~np.isfinite(high) & np.isfinite(self.room).any(axis=0)] = np.inf
        return shares

    def _beyond(self, low: Array, high: Array) -> Array:
        down, up = self.room
        with np.errstate(invalid="ignore", over="ignore"):  # ∞/∞, where there is no limit
            beyond = np.fmax((self.lower - low) / down, (high - self.upper) / up)
        shares: Array = np.fmax(1 + beyond, 0)
        return shares

    @cached_property
    def room(self) -> Array:
        """(2, n): the way from rest down to each lower limit, and up to each upper one.

        It is at least the normal size, so that a limit at the point of rest still gives a scale.
        """
        least = np.maximum(self.normal, np.finfo(float).tiny)
        return np.maximum([self.rest - self.lower, self.upper - self.rest], least)


def limits_of(experiment: Experiment) -> Limits:
    model, safety = experiment.model, experiment.safety
    if safety is None:
        return _normal_limits(experiment)
    return Limits("safety", safety.lower, safety.upper, model.x_target, model.spread.state)


def judged_limits(experiment: Experiment) -> Limits:
    """No attack moves a plant that has no input, so there even [safety] gives way to the error."""
    return limits_of(experiment) if experiment.model.m else _normal_limits(experiment)


def shutdown_limits(limits: Limits, shutdown: Shutdown) -> Limits:
    """Those that hold after a trip, given those that held before it."""
    lower = limits.lower if shutdown.lower is None else shutdown.lower
    upper = limits.upper if shutdown.upper is None else shutdown.upper
    return replace(limits, lower=lower, upper=upper)


def _normal_limits(experiment: Experiment) -> Limits:
    """Ten standard deviations beyond where the loop goes with no noise.

    Nobody can move a plant that has no input, and it may drift without bound by itself. All that an
    attacker can harm there is the estimate, so the limits are on its error.
    """
    model = experiment.model
    way = transient(model, experiment.plant.start, experiment.steps)
    source: Source = "normal-state" if model.m else "normal-error"
    path, rest, normal = (
        (way.states, model.x_target, model.spread.state)
        if model.m
        else (way.errors, np.zeros(model.n), model.spread.error)
    )
    # A state that no noise reaches has no normal size, and rounding alone would pass its limits.
    slack = np.where(normal > 0, NORMAL_SIZES * normal, np.inf)
    slack[model.n - experiment.added_states :] = np.inf
    path = np.vstack([path, rest])
    return Limits(source, path.min(axis=0) - slack, path.max(axis=0) + slack, rest, normal)
