"""The filters, for a measurement in which NaN marks the outputs of each device that is absent."""

from collections.abc import Sequence

import numpy as np

from sigmaloop.base.arrays import Array, Mask, apply, apply_each, squared_norms
from sigmaloop.defender.detectors.base import Evidence
from sigmaloop.defender.extended import ExtendedFilter
from sigmaloop.defender.kalman import Estimate, Innovation, VaryingFilter
from sigmaloop.spec.model import Model
from sigmaloop.theory import covariance
from sigmaloop.theory.motion import Motion


class PartialFilter(VaryingFilter):
    """Updates on the devices that are there. One whose residual is implausible counts as absent."""

    def split_into(self, devices: Sequence[Sequence[int]]) -> "PartialFilter":
        self._together = np.zeros((self._model.p,) * 2)  # 1 for two outputs of one device
        for outputs in devices:
            self._together[np.ix_(outputs, outputs)] = 1
        return self

    def innovate(self, prior: Estimate, y: Array, present: Mask) -> Innovation:
        evidence = self.steady.innovate(prior.mean, y)
        read = self._readable(evidence.z, present)
        some = np.asarray(read.any(axis=1))
        if prior.covariance is None and read.all():
            return Innovation(evidence, some, some, None, None, read)
        slopes = self._output_slopes(prior.mean)
        whiten, gain = covariance.gains(self._model, self._covariance(prior), slopes, read)
        z = np.where(read, evidence.z, 0)
        whitened = apply_each(whiten, z)
        expected = self.steady.output(prior.mean)  # stands in for what was not read
        evidence = Evidence(np.where(read, y, expected), z, whitened, squared_norms(whitened))
        return Innovation(evidence, some, some, gain, slopes, read)

    def plausible(self, mean: Array, y: Array, present: Mask) -> Mask:
        """The outputs of the devices whose readings can be used."""
        return self._readable(y - self.steady.output(mean), present)

    def has_reading(self, y: Array) -> Mask:
        return np.asarray(np.isfinite(y).any(axis=1))

    def steady_statistic(self, mean: Array, y: Array) -> Array:
        innovation = self.innovate(Estimate(mean, None), y, self.has_reading(y))
        return np.where(innovation.finite, innovation.evidence.g, np.nan)

    def _readable(self, z: Array, present: Mask) -> Mask:
        unfit = ~(abs(z) <= self.steady.largest_residual)
        return np.asarray(present[:, None] & (apply(self._together, unfit.astype(np.float64)) == 0))


class _PartialExtendedFilter(PartialFilter, ExtendedFilter):
    pass


def partial_filter(
    model: Model, trials: int, motion: Motion | None, devices: Sequence[Sequence[int]]
) -> PartialFilter:
    whole = (
        _PartialExtendedFilter(model, trials, motion) if motion else PartialFilter(model, trials)
    )
    return whole.split_into(devices)
