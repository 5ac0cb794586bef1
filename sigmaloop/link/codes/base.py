"""The interface of a code."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from sigmaloop.base.arrays import Array, SignalMap, linear_map_each
from sigmaloop.base.keystream import Keystream, derive
from sigmaloop.spec.component import Component, Link, parameter
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class Code(Component):
    """Y = Σ y, where Σ changes every `period` steps.

    A linear code needs only `sigma`. Another overrides `encode` and `decode` as well. All three
    must be pure functions of the step and the keys: packets may be lost, late or repeated.
    """

    period: int | None = parameter(
        None, doc='steps between new matrices; omitted: never; "auto": Algorithm 3', ge=1
    )

    # Eight-byte words of authentication tag. A code with a tag sends ciphertext, not numbers.
    tag_words: ClassVar[int] = 0

    def settle(self, model: Model, link: Link) -> None:
        """Check the keys against the plant, and design whatever both ends will share."""

    def prepare(self, width: int, keys: Sequence[bytes]) -> None:
        """Get ready for signals of `width` channels, with one secret key a trial."""
        self.width = width
        self.keys = keys
        self._streams: dict[int, Keystream] = {}
        self._sigma = lru_cache(maxsize=4)(self.sigma)
        self._times_sigma = _by_epoch(self._sigma, len(keys))
        self._times_inverse = _by_epoch(self.inverse, len(keys))

    def epoch(self, step: int) -> int:
        return step // self.period if self.period else 0

    def uniforms(self, epoch: int, count: int) -> Array:
        """(trials, count) secret numbers in (0, 1), the same at both ends and new each epoch."""
        if count not in self._streams:
            keys = [derive(key, f"uniforms {count}") for key in self.keys]
            self._streams[count] = Keystream(keys, count)
        row: Array = self._streams[count].uniforms(epoch, 1)[0].T
        return row

    def sigma(self, epoch: int) -> Array:
        """Σ, shaped (trials, width, width), or (1, width, width) if all trials share it."""
        raise NotImplementedError

    def inverse(self, epoch: int) -> Array:
        return np.asarray(np.linalg.inv(self._sigma(epoch)), np.float64)

    def encode(self, step: int, signal: Array) -> Array:
        return self._times_sigma(self.epoch(step))(signal)

    def decode(self, step: int, payload: Array) -> Array:
        """The signal. A trial whose packet is not genuine may be answered with NaN."""
        return self._times_inverse(self.epoch(step))(payload)

    def _impose_period(self, period: int | None, because: str) -> None:
        if self.period not in (None, period):
            self.warn(f"period = {self.period} has no effect, because {because}.")
        self.period = period


def _by_epoch(matrices: Callable[[int], Array], trials: int) -> Callable[[int], SignalMap]:
    """Late packets want the last few epochs too."""
    return lru_cache(maxsize=4)(lambda epoch: linear_map_each(matrices(epoch), trials))


def readable(payload: Array, width: int) -> Array:
    """A payload as `width` finite numbers. Ciphertext is read as fractions in [−1, 1]."""
    if payload.shape[1] == width:
        return payload
    return payload[:, :width].view(np.int64).astype(np.float64) / 2**63
