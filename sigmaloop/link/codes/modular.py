"""The modular code: the paper's algebra, on the integers that a real link carries."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from sigmaloop.base import modular
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.keystream import Keystream, by_row, derive
from sigmaloop.base.modular import Residues
from sigmaloop.link.codes.base import Code
from sigmaloop.spec.component import Link, settled
from sigmaloop.spec.model import Model

PRIMES = {16: 2**16 - 15, 32: 2**32 - 5}  # the largest that each word holds


@dataclass(kw_only=True)
class Modular(Code):
    """Y = Σ y + r mod q on the converter's counts, with both new at every step; no extra bytes.

    Σ is uniform over the invertible matrices and r is uniform, so Y is uniform whatever y is, and
    any other Y decodes to a uniform vector among the others, if each pair is used once. It
    authenticates by the word's spare bits: such a vector is seldom one that the converter can give.
    """

    kind = "modular"
    declares = ("authenticates", "one-time", "lossless", "uniform")
    modulus: int = settled()  # by the link's word

    def settle(self, model: Model, link: Link) -> None:
        self._impose_period(1, "the modular code changes at every step")

    def prepare(self, width: int, keys: Sequence[bytes]) -> None:
        super().prepare(width, keys)
        self._stream = self._attempt(0, keys)
        self._row = by_row(self._draw, self._stream.batch)

    def sigma(self, epoch: int) -> Array:
        return self._row(epoch)[: self.width].transpose(2, 0, 1).astype(np.float64)

    def mixed(self, step: int, counts: Array) -> Array:
        """Σ·counts mod q, for whole numbers of either sign."""
        residues = np.mod(counts, self.modulus).T.astype(np.uint64)
        product = modular.times(self._row(step)[: self.width], residues, self.modulus)
        return product.T.astype(np.float64)

    def encode(self, step: int, signal: Array) -> Array:
        row, q = self._row(step), self.modulus
        product = modular.times(row[: self.width], signal.T.astype(np.uint64), q)
        return modular.reduced(product + row[self.width], q).T.astype(np.float64)

    def decode(self, step: int, payload: Array) -> Array:
        row, q = self._row(step), self.modulus
        unmasked = modular.reduced(payload.T.astype(np.uint64) + (q - row[self.width]), q)
        return modular.times(row[self.width + 1 :], unmasked, q).T.astype(np.float64)

    def _attempt(self, number: int, keys: Sequence[bytes]) -> Keystream:
        width = self.width * (self.width + 1)
        return Keystream([derive(key, f"modular {number}") for key in keys], width)

    def _draw(self, first: int, steps: int) -> Residues:
        """(steps, 2·width + 1, width, trials): the rows of Σ, then r, then the rows of Σ⁻¹."""
        trials = len(self.keys)
        uniforms = (
            self._stream.uniforms(first, steps).transpose(1, 0, 2).reshape(-1, steps * trials)
        )
        drawn, sound = self._residues(uniforms)
        for index in np.flatnonzero(~sound).tolist():
            step, trial = divmod(index, trials)
            for number in count(1):
                again = self._attempt(number, [self.keys[trial]]).uniforms(first + step, 1)[0]
                drawn[..., index : index + 1], sound = self._residues(again)
                if sound[0]:
                    break
        return drawn.reshape(-1, self.width, steps, trials).transpose(2, 0, 1, 3)

    def _residues(self, uniforms: Array) -> tuple[Residues, Mask]:
        """A draw is unsound if Σ is singular, or a word lies past the last multiple of q."""
        q, words = self.modulus, (uniforms * 2.0**32).astype(np.uint64)
        residues = modular.reduced(words, q).reshape(self.width + 1, self.width, -1)
        inverses, regular = modular.inverses(residues[:-1], q)
        return np.concatenate([residues, inverses]), regular & (words < 2**32 // q * q).all(axis=0)
