"""What an input can reach, without powers of A."""

import numpy as np

from sigmaloop.base.arrays import Array

# A direction this much weaker than the matrix that produced it is rounding error.
_RANK_TOLERANCE = 1e-11


def reachable_basis(A: Array, B: Array) -> Array:
    """An orthonormal basis of the span of B, AB, A²B, …"""
    basis = np.zeros((len(A), 0))
    lengths, norm = np.linalg.norm(B, axis=0), float(np.linalg.norm(A, 2))
    fresh, size = B / np.where(lengths > 0, lengths, 1), 1.0
    while fresh.shape[1] and basis.shape[1] < len(A):
        for _ in range(2):  # one pass of Gram–Schmidt loses orthogonality
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, strengths, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, strengths > _RANK_TOLERANCE * size]
        basis = np.hstack([basis, directions])
        fresh, size = A @ directions, norm
    return basis
