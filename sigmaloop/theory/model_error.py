"""What it means for a model to be off by some share: each entry is, by a normal factor."""

from collections.abc import Sequence

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.keystream import Keystream, even, normals


def error_sizes(A: Array, B: Array, C: Array, share: float, added_states: int) -> list[Array]:
    """Each entry's standard deviation. Zeros stay zeros, so the plant keeps its structure.

    A quickly sampled A is near the identity, and all its physics is in the difference. So an entry
    of the diagonal is off by that share of its distance from 1, or from 0 if that is nearer.
    """
    of_A, of_B = abs(A), abs(B)
    np.fill_diagonal(of_A, np.minimum(of_A.diagonal(), abs(1 - A.diagonal())))
    of_A[len(A) - added_states :] = of_B[len(A) - added_states :] = 0  # a delay only copies
    return [share * of_A, share * of_B, share * abs(C)]


def drawn_errors(sizes: Sequence[Array], keys: Sequence[bytes]) -> list[Array]:
    """For each matrix of standard deviations, a stack with a draw for each key."""
    ends = np.cumsum([each.size for each in sizes])
    numbers = normals(Keystream(keys, even(int(ends[-1]))).uniforms(0, 1))[0]
    return [
        np.asfortranarray(part.T.reshape(len(keys), *size.shape) * size)
        for part, size in zip(np.split(numbers, ends), sizes, strict=False)
    ]
