"""Every random number in a run: HKDF for keys, ChaCha20 for numbers.

Row i of a stream is a pure function of its key and i. Two ends therefore agree without having to
count in step, a trial does not depend on its neighbours, and no NumPy release changes a result.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import TypeVar, overload

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from sigmaloop.base.arrays import Array

Keys = Callable[[str], Sequence[bytes]]  # from a purpose to its key in each trial
Number = TypeVar("Number", np.float64, np.uint64)

KEY_BYTES = 32
_WORDS_A_BLOCK = 16
_COUNTER_BLOCKS = 2**32
_WORDS_A_FETCH = 512  # for each trial: enough to hide the cost of a call into the cipher
_NUMBERS_A_BATCH = 2**15  # for all trials: small enough to stay in the processor's cache
_TRIALS_A_TILE = 128  # turned from a row a trial to a column a trial at once, also in the cache


def derive(key: bytes, label: str) -> bytes:
    """An independent key for one purpose. It tells nothing of `key` or of its siblings."""
    return HKDF(SHA256(), KEY_BYTES, salt=None, info=f"sigmaloop/1 {label}".encode()).derive(key)


def seed_key(seed: int, label: str) -> bytes:
    """The key that a scenario's seed gives for one purpose."""
    return derive(seed.to_bytes(8, "big"), label)


def trial_keys(seeds: Sequence[int]) -> Keys:
    roots = [seed.to_bytes(8, "big") for seed in seeds]
    return cache(partial(Derived, roots))


class Derived(Sequence[bytes]):
    """`derive` of each key, once one is wanted. It costs as much as twenty steps of a trial."""

    def __init__(self, keys: Sequence[bytes], label: str) -> None:
        self._parents, self._label = keys, label

    @cached_property
    def _keys(self) -> list[bytes]:
        return [derive(key, self._label) for key in self._parents]

    def __len__(self) -> int:
        return len(self._parents)

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._keys)

    @overload
    def __getitem__(self, index: int) -> bytes: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[bytes]: ...

    def __getitem__(self, index: int | slice) -> bytes | Sequence[bytes]:
        return self._keys[index]


class Keystream:
    """Rows of `width` uniform numbers in (0, 1), with a stream for each key."""

    def __init__(self, keys: Sequence[bytes], width: int) -> None:
        self.width = width
        self.trials = len(keys)
        self._ciphers = [Cipher(ChaCha20(key, bytes(16)), None).encryptor() for key in keys]
        self._first_word = 0
        self._words = np.empty((0, self.trials), "<u4")
        self._next_block = 0

    @property
    def batch(self) -> int:
        """How many rows are worth computing at once."""
        return max(1, min(256, _NUMBERS_A_BATCH // (self.trials * max(self.width, 1))))

    def uniforms(self, first: int, count: int) -> Array:
        """Rows `first` onward, shaped (count, width, trials)."""
        start, length = first * self.width, count * self.width
        if not 0 <= start - self._first_word <= len(self._words) - length:
            # Many streams are read once only, so the first fetch does not look ahead.
            ahead = _WORDS_A_FETCH // length if len(self._words) else 1
            self._fetch(start, length * max(1, ahead))
        offset = start - self._first_word
        numbers = self._words[offset : offset + length].astype(np.float64)
        numbers += 0.5
        numbers *= 2.0**-32
        return numbers.reshape(count, self.width, self.trials)

    def _fetch(self, start: int, length: int) -> None:
        block = start // _WORDS_A_BLOCK
        end = -(-(start + length) // _WORDS_A_BLOCK)
        if block != self._next_block or (block and not block % _COUNTER_BLOCKS):
            for cipher in self._ciphers:
                cipher.reset_nonce(block.to_bytes(16, "little"))
        if block // _COUNTER_BLOCKS != (end - 1) // _COUNTER_BLOCKS:
            self._fetch_across(block, end)
            return
        words = _WORDS_A_BLOCK * (end - block)
        if len(self._words) != words:
            self._words = np.empty((words, self.trials), "<u4")
        # Rows a power of two apart would fight for the same cache lines, so a gap goes between.
        zeros, gap = bytes(4 * words), bytes(4 * _WORDS_A_BLOCK)
        for first in range(0, self.trials, _TRIALS_A_TILE):
            tile = slice(first, first + _TRIALS_A_TILE)
            stream = gap.join([*[cipher.update(zeros) for cipher in self._ciphers[tile]], b""])
            rows = np.frombuffer(stream, "<u4").reshape(-1, words + _WORDS_A_BLOCK)
            self._words[:, tile] = rows[:, :words].T
        self._first_word, self._next_block = block * _WORDS_A_BLOCK, end

    def _fetch_across(self, block: int, end: int) -> None:
        """The library refuses to carry its counter into the nonce, so fetch each side apart."""
        carry = end - end % _COUNTER_BLOCKS
        self._fetch(block * _WORDS_A_BLOCK, (carry - block) * _WORDS_A_BLOCK)
        before = self._words.copy()
        self._fetch(carry * _WORDS_A_BLOCK, (end - carry) * _WORDS_A_BLOCK)
        self._words, self._first_word = np.vstack([before, self._words]), block * _WORDS_A_BLOCK


def normals(uniforms: Array) -> Array:
    """Box–Muller along axis 1: (a, b) becomes √(−2 ln a)·(cos 2πb, sin 2πb)."""
    # One tangent of the half angle is cheaper than a sine and a cosine.
    tangent = np.pi * uniforms[:, 1::2]
    np.tan(tangent, out=tangent)
    squared = np.square(tangent)
    scale = np.log(uniforms[:, 0::2])
    scale *= -2
    np.sqrt(scale, out=scale)
    scale /= 1 + squared
    result = np.empty_like(uniforms)
    np.multiply(np.subtract(1, squared, out=squared), scale, out=result[:, 0::2])
    tangent *= 2
    np.multiply(tangent, scale, out=result[:, 1::2])
    return result


def even(count: int) -> int:
    """The uniforms that `count` normal numbers take."""
    return count + count % 2


def by_row(
    compute: Callable[[int, int], NDArray[Number]], batch: int
) -> Callable[[int], NDArray[Number]]:
    """Serve single rows of `compute(first, count)`, which is called on aligned batches."""

    @lru_cache(maxsize=2)  # the batch before is still wanted by late packets
    def rows(index: int) -> NDArray[Number]:
        return compute(index * batch, batch)

    def row(index: int) -> NDArray[Number]:
        found: NDArray[Number] = rows(index // batch)[index % batch]
        return found

    return row


def gaussian(keys: Sequence[bytes], root: Array) -> Callable[[int], Array]:
    """The function from a step to its N(0, root·rootᵀ) signal."""
    stream = Keystream(keys, even(len(root)))
    return by_row(partial(_coloured, stream, root), stream.batch)


def gaussian_batches(keys: Sequence[bytes], root: Array) -> Iterator[Array]:
    """The signals of `gaussian` from step 0 on, as (steps, trials, width) a batch."""
    stream = Keystream(keys, even(len(root)))
    for first in itertools.count(0, stream.batch):
        yield _coloured(stream, root, first, stream.batch)


def _coloured(stream: Keystream, root: Array, first: int, count: int) -> Array:
    return (root @ normals(stream.uniforms(first, count))[:, : len(root)]).transpose(0, 2, 1)
