"""Working through many trials in bounded memory, and entering their estimates in a guess."""

from collections.abc import Iterator, Sequence

import numpy as np

from sigmaloop.attacker.learners.base import Guess
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.stacks import frobenius, inverse, layout, or_identity

SLICE_FLOATS = 2**21  # 16 MiB in the largest array of a slice
LARGEST_VALUE = 1e100  # its square, summed over any run, is still finite
RANK_TOLERANCE = 1e-8


def trial_slices(trials: int, floats_per_trial: int) -> Iterator[slice]:
    """Runs of trials that are few enough to work on at once."""
    size = max(1, SLICE_FLOATS // floats_per_trial)
    for first in range(0, trials, size):
        yield slice(first, min(first + size, trials))


def stack_packets(signals: Sequence[Array], part: slice) -> tuple[Array, Mask]:
    """The packets of some trials as (trials, steps, width), and which of them are usable.

    A missing or absurdly large packet becomes zeros.
    """
    shape = (part.stop - part.start, signals[0].shape[1])
    packets = np.empty((shape[0], len(signals), shape[1]), order=layout(*shape))
    for step, signal in enumerate(signals):
        packets[:, step] = signal if len(signal) == 1 else signal[part]
    usable = np.asarray((np.abs(packets) < LARGEST_VALUE).all(axis=2))
    np.copyto(packets, 0, where=~usable[:, :, None])
    return packets, usable


def hold_last(packets: Array, usable: Mask) -> Array:
    """Fill each gap with the last usable packet before it."""
    latest = np.maximum.accumulate(usable * np.arange(usable.shape[1]), axis=1)
    return np.take_along_axis(packets, latest[:, :, None], axis=1)


def has_full_rank(matrices: Array) -> Mask:
    """Whether each matrix is safely invertible, whatever the units of its rows and columns."""
    balanced = matrices / np.abs(matrices).max(axis=2, keepdims=True)
    balanced /= np.abs(balanced).max(axis=1, keepdims=True)
    return frobenius(balanced) * frobenius(inverse(balanced)) < 1 / RANK_TOLERANCE


def no_guess(trials: int, p: int) -> Guess:
    """Σ̂ = I, identified nowhere."""
    return Guess(np.tile(np.eye(p), (trials, 1, 1)), np.zeros(trials, np.bool_))


def record(guess: Guess, part: slice, sigma: Array, supported: Mask) -> None:
    """Enter in `guess` those estimates that the data support and that have full rank."""
    identified = supported & has_full_rank(sigma)
    guess.sigma[part] = or_identity(sigma, identified)
    guess.identified[part] = identified
