"""The keyed code: Y = Σ y + r, with a new orthogonal Σ and a new mask r at every step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array, apply_each
from sigmaloop.base.keystream import Keystream, by_row, derive, even, normals
from sigmaloop.link.codes.base import Code
from sigmaloop.spec.component import Link, parameter, settled
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class Keyed(Code):
    """A uniformly drawn orthogonal Σ and a large mask, both new at every step; no extra bytes."""

    kind = "keyed"
    declares = ("masked", "one-time", "orthogonal", "uniform")
    mask: float = parameter(30.0, doc="the mask's size, in multiples of the signal's", ge=0, le=1e4)
    mask_deviation: float = settled()

    def settle(self, model: Model, link: Link) -> None:
        self._impose_period(1, "the keyed code changes at every step")
        spread = model.spread
        if link == "sensor":
            size = np.hypot(spread.output, spread.output_peak)
        else:
            size = np.hypot(spread.command, spread.command_peak)
        self.mask_deviation = self.mask * float(size.max())

    def prepare(self, width: int, keys: Sequence[bytes]) -> None:
        super().prepare(width, keys)
        self._stream = Keystream([derive(key, "keyed") for key in keys], even(width * (width + 1)))
        self._row = by_row(self._draw, self._stream.batch)

    def sigma(self, epoch: int) -> Array:
        return self._row(epoch)[:-1].T

    def encode(self, step: int, signal: Array) -> Array:
        row = self._row(step)
        payload: Array = apply_each(row[:-1].T, signal) + row[-1].T
        return payload

    def decode(self, step: int, payload: Array) -> Array:
        row = self._row(step)
        return apply_each(row[:-1].transpose(2, 0, 1), payload - row[-1].T)

    def _draw(self, first: int, count: int) -> Array:
        """(count, width + 1, width, trials): the columns of Σ, then the mask."""
        width = self.width
        vectors = normals(self._stream.uniforms(first, count)).reshape(count, width + 1, width, -1)
        # Gram–Schmidt on Gaussian columns gives the uniform (Haar) distribution, reflections too.
        for index in range(width):
            column, earlier = vectors[:, index], vectors[:, :index]
            for _ in range(2 if index else 0):  # the second pass removes the first one's rounding
                shares = np.einsum("kcit,kit->kct", earlier, column)
                column -= np.einsum("kcit,kct->kit", earlier, shares)
            column /= np.sqrt(np.einsum("kit,kit->kt", column, column))[:, None]
        vectors[:, -1] *= self.mask_deviation
        return vectors
