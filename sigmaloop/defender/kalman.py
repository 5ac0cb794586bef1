"""The Kalman filter: steady-state while every measurement comes, time-varying after a gap.

A measurement goes through two calls, so that it can be tested before it moves the estimate.
"""

from typing import NamedTuple

import numpy as np

from sigmaloop.base import stacks
from sigmaloop.base.arrays import (
    Array,
    Mask,
    affine_map,
    apply_each,
    choose,
    for_trials,
    linear_map,
    squared_norms,
)
from sigmaloop.defender.detectors.base import Evidence
from sigmaloop.spec.model import Model
from sigmaloop.theory import covariance

_IMPLAUSIBLE = 1e6  # a residual this many times the signal's size (or 1) stays out of the filter
_TOO_LARGE_TO_SQUARE = 1e100
_LARGEST_GROWTH = 1e12  # of the covariance, so that R still counts in C P Cᵀ + R


class Estimate(NamedTuple):
    mean: Array
    covariance: Array | None  # (trials, n, n), or None in the steady state


class Innovation(NamedTuple):
    """A measurement beside its prediction."""

    evidence: Evidence
    finite: Mask  # there was a measurement, made of numbers
    plausible: Mask  # and it is small enough to use
    gain: Array | None  # (trials, n, p), or None for the steady gain
    slopes: Array | None = None  # (trials, p, n), or None for the model's C
    read: Mask | None = None  # (trials, p): where devices may be absent, the outputs that count


class SteadyFilter:
    """z = y − C x⁻,  x̂ = x⁻ + K z,  x⁻ = A x̂ + B u."""

    def __init__(self, model: Model, trials: int) -> None:
        whiten = np.asarray(np.linalg.inv(np.linalg.cholesky(model.S)), np.float64)
        self._A = affine_map(model.A, model.drift, trials)
        self.output = affine_map(model.C, model.output_offset, trials)
        self._B, self._K, self._whiten = (
            linear_map(matrix, trials) for matrix in (model.B, model.K, whiten)
        )
        size = max(1.0, float(np.linalg.norm(model.spread.output + model.spread.output_peak)))
        self.largest_residual = _IMPLAUSIBLE * size
        # Since ‖z‖² ≤ g·trace S, a smaller g than this belongs to a plausible residual.
        self.largest_g = self.largest_residual**2 / float(np.trace(model.S))

    def innovate(self, mean: Array, y: Array) -> Evidence:
        z = y - self.output(mean)
        whitened = self._whiten(z)
        return Evidence(y, z, whitened, squared_norms(whitened))

    def update(self, mean: Array, z: Array) -> Array:
        corrected = self._K(z)
        corrected += mean
        return corrected

    def predict(self, mean: Array, applied: Array) -> Array:
        predicted = self._A(mean)
        predicted += self._B(applied)
        return predicted


class VaryingFilter:
    """The same filter when measurements can be missing. It follows each trial's covariance."""

    is_extended = False

    def __init__(self, model: Model, trials: int) -> None:
        self.steady = SteadyFilter(model, trials)
        self._model, self._trials = model, trials
        self._largest_trace = _LARGEST_GROWTH * np.trace(model.P) or np.inf

    def first_estimate(self) -> Estimate:
        return Estimate(for_trials(self._model.first_estimate, self._trials), None)

    def vague_estimate(self) -> Estimate:
        """For joining a loop that is already running, in whatever state."""
        model = self._model
        variance = np.diag((100 * (model.spread.state + model.spread.state_peak)) ** 2)
        return Estimate(for_trials(model.x_target, self._trials), (model.P + variance)[None])

    def innovate(self, prior: Estimate, y: Array, present: Mask) -> Innovation:
        evidence = self.steady.innovate(prior.mean, y)
        size = np.sqrt(squared_norms(evidence.z))
        finite = present & (size < _TOO_LARGE_TO_SQUARE)
        plausible = finite & (size <= self.steady.largest_residual)
        if prior.covariance is None and plausible.all():
            return Innovation(evidence, finite, plausible, None)
        slopes = self._output_slopes(prior.mean)
        whiten, gain = covariance.gains(self._model, self._covariance(prior), slopes)
        z = evidence.z
        if not finite.all():
            y, z = choose(finite, y, 0.0), choose(finite, z, 0.0)
        whitened = apply_each(whiten, z)
        evidence = Evidence(y, z, whitened, squared_norms(whitened))
        return Innovation(evidence, finite, plausible, gain, slopes)

    def update(self, prior: Estimate, innovation: Innovation, used: Mask) -> Estimate:
        """Correct the estimate in the trials where the measurement is `used`."""
        z, gain = innovation.evidence.z, innovation.gain
        if gain is None and used.all():
            return Estimate(self.steady.update(prior.mean, z), None)
        K = covariance.masked(self._model.K if gain is None else gain, used)
        P = covariance.corrected(self._model, self._covariance(prior), K, innovation.slopes)
        return Estimate(prior.mean + apply_each(K, z), P)

    def predict(self, estimate: Estimate, applied: Array) -> Estimate:
        mean, P = self.steady.predict(estimate.mean, applied), estimate.covariance
        if P is not None and (P := covariance.predicted(self._model, P)) is not None:
            P = self._bounded(P)
        return Estimate(mean, P)

    def moved(self, mean: Array, applied: Array) -> Array:
        """The next step's mean alone."""
        return self.steady.predict(mean, applied)

    def has_reading(self, y: Array) -> Mask:
        return np.asarray(np.isfinite(y).all(axis=1))

    def steady_statistic(self, mean: Array, y: Array) -> Array:
        """zᵀS⁻¹z by the steady covariance, whatever the filter's own has grown to."""
        return self.steady.innovate(mean, y).g

    def with_covariance(self, prior: Estimate) -> Estimate:
        """The same prior with its covariance written out, as a step with no update needs."""
        return Estimate(prior.mean, self._covariance(prior))

    def where(self, trials: Mask, these: Estimate, others: Estimate) -> Estimate:
        """One prior in those trials, and another in the rest."""
        P = np.where(trials[:, None, None], self._covariance(these), self._covariance(others))
        order = stacks.layout(*P.shape)
        return Estimate(choose(trials, these.mean, others.mean), np.asarray(P, order=order))

    def inflated(self, estimate: Estimate, innovation: Innovation, excess: Array) -> Estimate:
        """After an unused residual of covariance (1 + excess)·S: P + excess·P Cᵀ S⁻¹ C P."""
        if estimate.covariance is None:
            return estimate
        model, P, excess = self._model, estimate.covariance, excess[:, None, None]
        if model.optimal_filter and innovation.gain is not None and innovation.read is None:
            CP = stacks.product(model.C if innovation.slopes is None else innovation.slopes, P)
            return Estimate(estimate.mean, P + stacks.product(excess * innovation.gain, CP))
        # A trial that used an exact measurement has no S to invert, and no excess either.
        prior = np.where(excess > 0, P, model.P)
        prior = np.asarray(prior, order=stacks.layout(*prior.shape))
        C = self._output_slopes(estimate.mean)
        whiten = covariance.gains(model, prior, C).whiten
        seen = stacks.product(whiten, stacks.product(model.C if C is None else C, prior))
        return Estimate(estimate.mean, P + excess * stacks.product(seen.mT, seen))

    def _output_slopes(self, mean: Array) -> Array | None:
        return None

    def _bounded(self, P: Array) -> Array:
        if not (traces := np.einsum("tii->t", P)).max() <= self._largest_trace:
            P /= np.maximum(traces / self._largest_trace, 1)[:, None, None]
        return P

    def _covariance(self, prior: Estimate) -> Array:
        return self._model.P[None] if prior.covariance is None else prior.covariance
