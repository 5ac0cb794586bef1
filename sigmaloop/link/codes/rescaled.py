"""coding.units = "noise": any code, applied to the channels in units of their noise."""

from collections.abc import Sequence

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.link.codes.base import Code, Wrapped


class Rescaled(Wrapped):
    """Y = D·code(D⁻¹ y), where D holds each channel's noise. The wire keeps the signal's units."""

    def __init__(self, code: Code, units: Sequence[float]) -> None:
        super().__init__(code)
        self._units: Array = np.array(units)
        self._ratios: Array = self._units[:, None] / self._units

    def sigma(self, epoch: int) -> Array:
        return self._code.sigma(epoch) * self._ratios

    def inverse(self, epoch: int) -> Array:
        return self._code.inverse(epoch) * self._ratios

    def encode(self, step: int, signal: Array) -> Array:
        return self._code.encode(step, signal / self._units) * self._units

    def decode(self, step: int, payload: Array) -> Array:
        return self._code.decode(step, payload / self._units) * self._units
