"""Arithmetic modulo a prime below 2³², on arrays whose last axis holds many separate problems."""

import numpy as np
from numpy.typing import NDArray

from sigmaloop.base.arrays import Mask

Residues = NDArray[np.uint64]  # a product of two fits


def reduced(values: Residues, q: int) -> Residues:
    """NumPy divides by one number several times faster than it takes a remainder."""
    modulus = np.uint64(q)
    return values - values // modulus * modulus


def times(matrices: Residues, vectors: Residues, q: int) -> Residues:
    """Each (p, p) matrix times its vector."""
    return reduced(reduced(matrices * vectors, q).sum(axis=1), q)


def reciprocals(values: Residues, q: int) -> Residues:
    """Of a vector with no zero. Pairs are multiplied up a tree, so only one is inverted."""
    if len(values) == 1:
        return np.array([pow(int(values[0]), -1, q)], np.uint64)
    half = (len(values) + 1) // 2
    left, right = values[:half], np.append(values[half:], np.ones(len(values) % 2, np.uint64))
    both = reciprocals(reduced(left * right, q), q)
    return reduced(np.concatenate([both * right, both * left]), q)[: len(values)]


def inverses(matrices: Residues, q: int) -> tuple[Residues, Mask]:
    """Of (p, p, count) matrices by Gauss and Jordan's method, and which of them have one."""
    p, _, count = matrices.shape
    identity = np.broadcast_to(np.eye(p, dtype=np.uint64)[:, :, None], matrices.shape)
    rows, regular = np.concatenate([matrices, identity], axis=1), np.ones(count, bool)
    for pivot in range(p):
        for lower in range(pivot + 1, p):  # once in q times the pivot is 0, and needs another row
            if not (stuck := rows[pivot, pivot] == 0).any():
                break
            rows[pivot][:, stuck] = reduced(rows[pivot][:, stuck] + rows[lower][:, stuck], q)
        regular &= rows[pivot, pivot] != 0
        scaled = reduced(rows[pivot, pivot:] * reciprocals(np.maximum(rows[pivot, pivot], 1), q), q)
        rows[:, pivot:] = reduced(rows[:, pivot:] + (q - rows[:, pivot, None]) * scaled, q)
        rows[pivot, pivot:] = scaled
    return rows[:, p:], regular
