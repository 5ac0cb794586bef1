"""Arithmetic on signals.

A signal has shape (trials, width), and a per-trial matrix (trials, rows, columns). A first axis of
length 1 stands for every trial. In memory the trials axis runs fastest (Fortran order), so that
NumPy's inner loops are long even when the width is 2. Any order gives the right answer.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Counts = NDArray[np.int64]

_WIDE = 1024  # trials


def apply(matrix: Array, signal: Array) -> Array:
    """One matrix times the vector of every trial."""
    if len(signal) < _WIDE:  # `dot` is the quickest to call, but clears its result first
        product: Array = matrix.dot(signal.T).T
    else:
        product = (
            matrix * signal.T if matrix.shape[1:] == signal.shape[1:] == (1,) else matrix @ signal.T
        ).T
    return product


def apply_each(matrices: Array, signal: Array) -> Array:
    """Each trial's own matrix times its vector."""
    if len(matrices) == 1:
        return apply(matrices[0], signal)
    product: Array = np.einsum("tij,tj->ti", matrices, signal, order="F")
    return product


def squared_norms(signal: Array) -> Array:
    """‖·‖² of each trial's vector."""
    squares: Array = np.vecdot(signal, signal) if len(signal) == 1 else sums_of_squares(signal)
    return squares


def sums_of_squares(rows: Array) -> Array:
    """`squared_norms`, rounded alike however many rows there are.

    The trace needs this, since the monitor takes steps in batches whose size depends on timing.
    """
    squares = np.square(rows)
    # At the commonest width, a reduction's set-up would dominate.
    sums: Array = squares[:, 0] + squares[:, 1] if rows.shape[1] == 2 else squares.sum(1)
    return sums


def for_trials(vector: NDArray[Any], trials: int) -> Array:
    """A signal that holds `vector` in every trial."""
    return np.array(np.broadcast_to(vector, (trials, vector.shape[-1])), np.float64, order="F")


def square_root(covariance: Array) -> Array:
    """F with F Fᵀ = covariance, which may be singular.

    The symmetric root of the correlation matrix is unique, so the noise a seed gives does not
    depend on which eigenvectors LAPACK picks, nor on the units of the states.
    """
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    values = np.where(values > len(values) * np.finfo(float).eps, values, 0)
    root: Array = deviations[:, None] * ((vectors * np.sqrt(values)) @ vectors.T)
    return root
