"""A code behind a converter. Each class is one way in which its payload fills the wire."""

import numpy as np

from sigmaloop.base.arrays import Array, choose
from sigmaloop.link import quantisation
from sigmaloop.link.codes.aead import Aead
from sigmaloop.link.codes.base import Code, Wrapped
from sigmaloop.link.codes.fixed import Uncoded
from sigmaloop.link.codes.modular import Modular
from sigmaloop.spec.quantisation import Converter, Words


def quantised(code: Code, converter: Converter, words: Words | None) -> Code:
    if words is None:
        return _InDoubles(code, converter)
    if isinstance(code, Aead):
        return _EncryptedCounts(code, converter, words)
    if isinstance(code, Modular):
        return ModularCounts(code, converter, words)
    return (_Counts if isinstance(code, Uncoded) else _InWords)(code, converter, words)


class _InDoubles(Wrapped):
    """The rounded signal is coded, and sent as doubles."""

    def __init__(self, code: Code, converter: Converter) -> None:
        super().__init__(code)
        self._converter = converter

    def sigma(self, epoch: int) -> Array:
        return self._code.sigma(epoch)

    def inverse(self, epoch: int) -> Array:
        return self._code.inverse(epoch)

    def encode(self, step: int, signal: Array) -> Array:
        return self._code.encode(step, quantisation.rounded(self._converter, signal))

    def decode(self, step: int, payload: Array) -> Array:
        return self._code.decode(step, payload)


class _InWords(_InDoubles):
    """A code of real numbers, whose result is rounded a second time to fit the word."""

    def __init__(self, code: Code, converter: Converter, words: Words) -> None:
        super().__init__(code, converter)
        self._words = words

    def encode(self, step: int, signal: Array) -> Array:
        return quantisation.snapped(self._words, super().encode(step, signal))


class _Counts(_InWords):
    """A code of whole numbers, which loses nothing. Counts that no converter gives are rejected."""

    def encode(self, step: int, signal: Array) -> Array:
        counts = quantisation.to_counts(self._converter, signal)
        return quantisation.from_words(self._words, self._coded(step, counts))

    def decode(self, step: int, payload: Array) -> Array:
        counts = self._decoded(step, quantisation.to_words(self._words, payload))
        possible = np.asarray((counts < self._converter.levels).all(axis=1))
        signal = quantisation.from_counts(self._converter, counts)
        return signal if possible.all() else choose(possible, signal, np.nan)

    def _coded(self, step: int, counts: Array) -> Array:
        return self._code.encode(step, counts)

    def _decoded(self, step: int, words: Array) -> Array:
        return self._code.decode(step, words)


class _EncryptedCounts(_Counts):
    _code: Aead

    def _coded(self, step: int, counts: Array) -> Array:
        return self._code.seal(step, counts.astype(quantisation.word_type(self._words.bits)))

    def _decoded(self, step: int, words: Array) -> Array:
        return self._code.unseal(step, words.astype(quantisation.word_type(self._words.bits)))


class ModularCounts(_Counts):
    _code: Modular

    def disguise(self, step: int, injection: Array) -> Array:
        """What one who has the key adds to a payload, to add `injection` to the signal."""
        counts = np.rint(np.nan_to_num(injection / self._converter.step))
        return self._code.mixed(step, counts) * self._words.step
