"""The attacker's own copy of the estimator, run on what it hears and on what it sends."""

import numpy as np

from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array, apply, apply_each, for_trials
from sigmaloop.spec.component import Link
from sigmaloop.spec.model import Model, by_step
from sigmaloop.theory import covariance
from sigmaloop.theory.feedback import as_estimate_feedback
from sigmaloop.theory.motion import Motion, nudges, value_and_slopes


class FilterCopy:
    """Of the steady filter. A step's `y` may be replaced until the next step begins."""

    def __init__(self, model: Model, trials: int, *, overhears: bool) -> None:
        self._loops, self._trials = by_step(model, as_estimate_feedback), trials
        self._overhears = overhears
        self._step: int | None = None
        self._command: Array | None = None
        self.y: Array

    def hear(self, link: Link, step: int, signal: Array) -> None:
        if link == "actuator":
            self._command = signal if self._overhears else None
            return
        loop = self._loops(step)
        if self._step is None:
            self._mean = for_trials(loop.x_target if step else loop.first_estimate, self._trials)
        else:
            self._correct(loop)
            for past in range(self._step, step):  # on the wall clock, a packet may never come by
                self._predict(self._loops(past), self._take_command(self._loops(past)))
        self._step, self.y = step, signal
        self._expect(loop)

    def showing(self, residual: Array) -> Array:
        """The measurement that is as surprising as that residual is to the steady filter."""
        return self._expected + residual

    def _take_command(self, loop: Model) -> Array:
        heard, self._command = self._command, None
        if heard is not None:
            return heard
        return (apply(loop.L, self._mean) + loop.feedforward).clip(loop.u_min, loop.u_max)

    def _expect(self, loop: Model) -> None:
        self._expected: Array = apply(loop.C, self._mean) + loop.output_offset

    def _correct(self, loop: Model) -> None:
        self._mean = self._mean + apply(loop.K, self.y - self._expected)

    def _predict(self, loop: Model, command: Array) -> None:
        self._mean = apply(loop.A, self._mean) + apply(loop.B, command) + loop.drift


class _ExtendedCopy(FilterCopy):
    """Of the extended filter, whose state is the first n entries of the mean."""

    def __init__(self, model: Model, trials: int, motion: Motion, *, overhears: bool) -> None:
        super().__init__(model, trials, overhears=overhears)
        self._model, self._motion, self._nudges = model, motion, nudges(model)
        self._P, self._whiten = model.P[None], np.linalg.inv(np.linalg.cholesky(model.S))

    def showing(self, residual: Array) -> Array:
        colour = stacks.inverse(self._gains.whiten)
        return self._expected + apply_each(colour, apply(self._whiten, residual))

    def _expect(self, loop: Model) -> None:
        x = self._mean[:, : self._model.n]
        self._expected, self._C = value_and_slopes(self._motion.measure, self._nudges, x)
        self._gains = covariance.gains(self._model, self._P, self._C)

    def _correct(self, loop: Model) -> None:
        model, K = self._model, self._gains.K
        self._mean[:, : model.n] += apply_each(K, self.y - self._expected)
        self._P = covariance.corrected(model, self._P, K, self._C)
        if model.compensator:
            self._mean[:, -model.p :] = self.y

    def _predict(self, loop: Model, command: Array) -> None:
        n = self._model.n
        x, A = value_and_slopes(self._motion.step, self._nudges, self._mean[:, :n], command)
        super()._predict(loop, command)
        self._mean[:, :n], self._P = x, covariance.propagated(self._model, self._P, A)


def filter_copy(model: Model, trials: int, motion: Motion | None, *, overhears: bool) -> FilterCopy:
    if motion:
        return _ExtendedCopy(model, trials, motion, overhears=overhears)
    return FilterCopy(model, trials, overhears=overhears)
