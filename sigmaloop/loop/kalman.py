"""The Kalman filter: steady-state while every measurement comes, time-varying after a gap."""

from typing import NamedTuple

import numpy as np

from sigmaloop.arrays import Array, Mask, apply, apply_each, for_trials, squared_norms
from sigmaloop.detectors.base import Evidence
from sigmaloop.loop.packets import choose
from sigmaloop.model import Model

_ABSURD = 1e6  # a residual this many times the signal's size (or 1) is not let into the filter
_OVERFLOWING = 1e100
_SETTLED = 1e-13  # relative distance from the steady covariance that counts as none
_LOST_TRACK = 1e12  # the covariance grows no further, so that R still counts in C P Cᵀ + R


class Belief(NamedTuple):
    mean: Array
    covariance: Array | None  # (trials, n, n), or None in the steady state


class Correction(NamedTuple):
    """A measurement's effect. The two masks are None where they hold in every trial."""

    belief: Belief
    evidence: Evidence
    finite: Mask | None  # there was a measurement, made of numbers
    used: Mask | None  # and it was sane enough to use


class KalmanFilter:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._whiten = np.linalg.inv(np.linalg.cholesky(model.S))
        size = max(1.0, float(np.linalg.norm(model.spread.output + model.spread.output_peak)))
        self._largest_residual = _ABSURD * size
        self._surely_sane = self._largest_residual**2 / np.trace(model.S)  # as ‖z‖² ≤ g·trace S
        variances = np.diag(model.P)
        self._variances = np.maximum(variances, np.finfo(float).eps * variances.max(initial=0))
        self._settled = _SETTLED * np.sqrt(np.outer(self._variances, self._variances))

    def first_belief(self, trials: int) -> Belief:
        return Belief(for_trials(self._model.first_estimate, trials), None)

    def vague_belief(self, trials: int) -> Belief:
        """For joining a loop that is already running, in whatever state."""
        model = self._model
        doubt = np.diag((100 * (model.spread.state + model.spread.state_peak)) ** 2)
        return Belief(for_trials(model.x_target, trials), (model.P + doubt)[None])

    def correct(self, prior: Belief, y: Array, present: Mask | None) -> Correction:
        """x̂ = x⁻ + K z, in the trials where y is present."""
        model = self._model
        z = y - apply(model.C, prior.mean)
        if prior.covariance is None and present is None:
            whitened = apply(self._whiten, z)
            g = squared_norms(whitened)
            if (g[0] if len(g) == 1 else g.max()) < self._surely_sane:
                mean = apply(model.K, z)
                mean += prior.mean
                return Correction(Belief(mean, None), Evidence(y, z, whitened, g), None, None)
        return self._correct_some(prior, y, z, present)

    def predict(self, belief: Belief, applied: Array) -> Belief:
        """x⁻ = A x̂ + B u."""
        model = self._model
        mean = apply(model.A, belief.mean)
        mean += apply(model.B, applied)
        if belief.covariance is None:
            return Belief(mean, None)
        P = model.A @ belief.covariance @ model.A.T + model.Q
        if (abs(P - model.P) <= self._settled).all():
            return Belief(mean, None)
        growth = np.einsum("tii->t", P) / (_LOST_TRACK * np.trace(model.P) or np.inf)
        return Belief(mean, (P + P.mT) / (2 * np.maximum(growth, 1))[:, None, None])

    def _correct_some(self, prior: Belief, y: Array, z: Array, present: Mask | None) -> Correction:
        model = self._model
        size = np.sqrt(squared_norms(z))
        finite = size < _OVERFLOWING if present is None else present & (size < _OVERFLOWING)
        used = finite & (size <= self._largest_residual)
        z = choose(finite, z, 0.0)
        if prior.covariance is None and used.all():
            whitened = apply(self._whiten, z)
            belief = Belief(prior.mean + apply(model.K, z), None)
        else:
            P = model.P[None] if prior.covariance is None else prior.covariance
            CP = model.C @ P
            S = CP @ model.C.T + model.R
            whiten = np.linalg.inv(np.linalg.cholesky(S + _SETTLED * S * np.eye(model.p)))
            whitened = apply_each(whiten, z)
            optimal = (whiten @ CP).mT @ whiten
            K = used[:, None, None] * (optimal if model.optimal_filter else model.K)
            # Joseph's form holds for any gain, be it the user's own or zero.
            kept = np.eye(model.n) - K @ model.C
            belief = Belief(prior.mean + apply_each(K, z), kept @ P @ kept.mT + K @ model.R @ K.mT)
        evidence = Evidence(choose(finite, y, 0.0), z, whitened, squared_norms(whitened))
        return Correction(belief, evidence, finite, used)
