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
from sigmaloop.spec.traits import Trait


@dataclass(kw_only=True)
class Code(Component):
    """The base of a code: Y = Σ y, where Σ changes every `period` steps.

    A subclass sets `kind`. A linear code then needs only `sigma`; another overrides `encode` and
    `decode` as well. All three must be pure functions of the step and the keys, since packets may
    be lost, late or repeated. `declares` may list "authenticates", "masked" and "one-time".

    Parameters
    ----------
    period : int, optional
        The steps between new matrices. By default Σ never changes.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Code
    >>> class Gains(Code):
    ...     kind = "gains"
    ...     def sigma(self, epoch):
    ...         return (1 + self.uniforms(epoch, self.width))[:, :, None] * np.eye(self.width)
    >>> code = Gains(period=10)
    >>> code.prepare(2, [bytes(32)])
    >>> code.decode(25, code.encode(25, np.array([[1.0, 2.0]])))
    array([[1., 2.]])
    """

    period: int | None = parameter(
        None, doc='steps between new matrices; omitted: never; "auto": Algorithm 3', ge=1
    )

    # Eight-byte words of authentication tag. A code with a tag sends ciphertext, not numbers.
    tag_words: ClassVar[int] = 0
    declares: ClassVar[tuple[Trait, ...]] = ()

    def settle(self, model: Model, link: Link) -> None:
        """Check the keys against the plant, and design whatever both ends will share.

        Parameters
        ----------
        model : Model
            The plant with its filter and controller.
        link : {"sensor", "actuator"}
            The link that the code protects.
        """

    def prepare(self, width: int, keys: Sequence[bytes]) -> None:
        """Set up one end of the link. Call the base class's first.

        Parameters
        ----------
        width : int
            The signal's number of channels.
        keys : sequence of bytes
            One secret key for each trial.
        """
        self.width = width
        self.keys = keys
        self._streams: dict[int, Keystream] = {}
        self._sigma = lru_cache(maxsize=4)(self.sigma)
        self._times_sigma = _by_epoch(self._sigma, len(keys))
        self._times_inverse = _by_epoch(self.inverse, len(keys))

    def epoch(self, step: int) -> int:
        """Count the changes of Σ up to a step.

        Parameters
        ----------
        step : int
            The step, from 0.

        Returns
        -------
        int
            ⌊step / period⌋, or 0 without a period.
        """
        return step // self.period if self.period else 0

    def uniforms(self, epoch: int, count: int) -> Array:
        """Draw secret numbers, the same at both ends and new in each epoch.

        Parameters
        ----------
        epoch : int
            The epoch, from 0.
        count : int
            How many for each trial.

        Returns
        -------
        ndarray
            (trials, count) numbers in (0, 1).
        """
        if count not in self._streams:
            keys = [derive(key, f"uniforms {count}") for key in self.keys]
            self._streams[count] = Keystream(keys, count)
        row: Array = self._streams[count].uniforms(epoch, 1)[0].T
        return row

    def sigma(self, epoch: int) -> Array:
        """Give an epoch's Σ.

        Parameters
        ----------
        epoch : int
            The epoch, from 0.

        Returns
        -------
        ndarray
            (trials, width, width), or (1, width, width) if all trials share it.
        """
        raise NotImplementedError

    def inverse(self, epoch: int) -> Array:
        """Give an epoch's Σ⁻¹. Override it if there is a cheaper way than inverting.

        Parameters
        ----------
        epoch : int
            The epoch, from 0.

        Returns
        -------
        ndarray
            Shaped as `sigma`.
        """
        return np.asarray(np.linalg.inv(self._sigma(epoch)), np.float64)

    def encode(self, step: int, signal: Array) -> Array:
        """Code a signal for the wire.

        Parameters
        ----------
        step : int
            The packet's step.
        signal : ndarray
            (trials, width).

        Returns
        -------
        ndarray
            The payload, (trials, width + tag_words).
        """
        return self._times_sigma(self.epoch(step))(signal)

    def decode(self, step: int, payload: Array) -> Array:
        """Undo `encode`.

        Parameters
        ----------
        step : int
            The packet's step.
        payload : ndarray
            What arrived, (trials, width + tag_words).

        Returns
        -------
        ndarray
            The signal. A trial whose packet is not genuine may be answered with NaN.
        """
        return self._times_inverse(self.epoch(step))(payload)

    def _impose_period(self, period: int | None, because: str) -> None:
        if self.period not in (None, period):
            self.warn(f"period = {self.period} has no effect, because {because}.")
        self.period = period


class Wrapped(Code):
    """Another code, with something done to the signal on its way in or out."""

    def __init__(self, code: Code) -> None:
        super().__init__(period=code.period)
        self._code = code
        vars(self).update(tag_words=code.tag_words, declares=code.declares)

    def prepare(self, width: int, keys: Sequence[bytes]) -> None:
        self.width, self.keys = width, keys
        self._code.prepare(width, keys)

    def epoch(self, step: int) -> int:
        return self._code.epoch(step)


def _by_epoch(matrices: Callable[[int], Array], trials: int) -> Callable[[int], SignalMap]:
    """Late packets want the last few epochs too."""
    return lru_cache(maxsize=4)(lambda epoch: linear_map_each(matrices(epoch), trials))


def readable(payload: Array, width: int) -> Array:
    """A payload as `width` finite numbers. Ciphertext is read as fractions in [−1, 1]."""
    if payload.shape[1] == width:
        return payload
    return payload[:, :width].view(np.int64).astype(np.float64) / 2**63
