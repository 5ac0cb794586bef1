"""All the filters of a bank, stepped together. Their estimates are (states, filters, trials)."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.defender.kalman import Estimate
from sigmaloop.defender.partial.filters import PartialFilter
from sigmaloop.spec.model import Model
from sigmaloop.theory import covariance

_SETTLED = 1e-10  # the relative distance from the steady covariances that counts as none


class Corrected(NamedTuple):
    estimates: Array
    covariances: Array | None  # one for each filter and trial; None while all are steady
    g: Array  # (filters, trials): zᵀS⁻¹z on the outputs that the filter heard
    degrees: Counts  # their number; (filters, 1) while all are steady


class Filters:
    """`lanes` steps one lane for each filter and trial. It serves once some output is absent."""

    def __init__(
        self, model: Model, hears: Mask, steady: Array, lanes: PartialFilter, trials: int
    ) -> None:
        self._model, self._hears, self._steady, self._lanes = model, hears, steady, lanes
        whiten, gain = covariance.gains(model, steady, read=hears)
        self._whiten_and_gain = np.concatenate([whiten * hears[:, None], gain], axis=1)
        self.steady_after = covariance.corrected(model, steady, gain)
        self._degrees, self._shape = hears.sum(axis=1, keepdims=True), (-1, len(hears), trials)
        self.priors = np.tile(model.first_estimate[:, None, None], (1, len(hears), trials))
        self._covariances = None if lanes.first_estimate().covariance is None else self._spread()

    def forget(self) -> None:
        mean, P = self._lanes.vague_estimate()
        assert P is not None
        self.priors, self._covariances = mean.T.reshape(self._shape), self._spread() + P

    def prior_of(self, filters: Counts) -> Estimate:
        """For each trial, that of the filter with this number."""
        trials = np.arange(len(filters))
        mean = self.priors[:, filters, trials].T
        if self._covariances is not None:
            return Estimate(mean, stacks.take(self._covariances, filters * len(trials) + trials))
        return Estimate(mean, self._of_filters(filters) if filters.any() else None)

    def corrected(self, y: Array) -> Corrected:
        """It changes nothing, so it may be asked again with other `priors`."""
        if self._covariances is None and not np.isnan(y).any():
            z = y.T[:, None] - self._lanes.steady.output(self._flat(self.priors)).T.reshape(
                self._shape
            )
            both = self._whiten_and_gain @ z.swapaxes(0, 1)
            whitened, changes = both[:, : self._model.p], both[:, self._model.p :].swapaxes(0, 1)
            g = np.einsum("fit,fit->ft", whitened, whitened)
            return Corrected(np.add(self.priors, changes, order="C"), None, g, self._degrees)
        heard = self._flat(np.where(self._hears.T[:, :, None], y.T[:, None], np.nan))
        P = self._spread() if self._covariances is None else self._covariances
        prior = Estimate(self._flat(self.priors), P)
        innovation = self._lanes.innovate(prior, heard, np.ones(1, bool))
        mean, after = self._lanes.update(prior, innovation, innovation.plausible)
        assert innovation.read is not None
        g, degrees = (
            e.reshape(self._shape[1:]) for e in (innovation.evidence.g, innovation.read.sum(axis=1))
        )
        return Corrected(mean.T.reshape(self._shape), after, g, degrees)

    def predict(self, corrected: Corrected, u: Array) -> None:
        if corrected.covariances is None:
            model = self._model
            self.priors = (model.A @ self._flat(corrected.estimates).T).reshape(self._shape)
            self.priors += (u @ model.B.T + model.drift).T[:, None]
            return
        estimate = Estimate(self._flat(corrected.estimates), corrected.covariances)
        every = np.tile(np.broadcast_to(u, (self._shape[2], u.shape[1])).T, self._shape[1]).T
        mean, P = self._lanes.predict(estimate, every)
        self.priors = mean.T.reshape(self._shape)
        self._covariances = None if P is None or self._is_steady(P) else P

    def _is_steady(self, P: Array) -> bool:
        if self._lanes.is_extended:
            return False
        deviations = np.sqrt(np.einsum("fii->fi", self._steady).clip(0))
        tolerance = _SETTLED * deviations[:, :, None] * deviations[:, None]
        if not (abs(P[:: self._shape[2]] - self._steady) <= tolerance).all():  # one trial decides
            return False
        by_filter = P.reshape(*self._shape[1:], *P.shape[1:])
        return bool((abs(by_filter - self._steady[:, None]) <= tolerance[:, None]).all())

    def _spread(self) -> Array:
        return self._of_filters(np.arange(self._shape[1]).repeat(self._shape[2]))

    def _of_filters(self, filters: Counts) -> Array:
        order = stacks.layout(len(filters), *self._steady.shape[1:])
        return np.asarray(self._steady[filters], order=order)

    @staticmethod
    def _flat(signal: Array) -> Array:
        """A row for each lane."""
        return signal.reshape(len(signal), -1).T
