"""Arithmetic on signals.

A signal has shape (trials, width), and a per-trial matrix (trials, rows, columns). A first axis of
length 1 stands for every trial. In memory the trials axis runs fastest (Fortran order), so that
NumPy's inner loops are long even when the width is 2. Any order gives the right answer.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Counts = NDArray[np.int64]
AnyArray = NDArray[Any]  # of whatever kind of number
SignalMap = Callable[[Array], Array]

Record = TypeVar("Record")

_WIDE = 1024  # trials


def apply(matrix: Array, signal: Array) -> Array:
    """One matrix times the vector of every trial."""
    if len(signal) < _WIDE:  # `dot` is the quickest to call, but clears its result first
        product: Array = matrix.dot(signal.T).T
    elif matrix.shape[1:] == signal.shape[1:] == (1,):  # `@` is slow on a single column
        product = (matrix * signal.T).T
    else:
        product = (matrix @ signal.T).T
    return product


def apply_each(matrices: Array, signal: Array) -> Array:
    """Each trial's own matrix times its vector."""
    if len(matrices) == 1:
        return apply(matrices[0], signal)
    product: Array = np.einsum("tij,tj->ti", matrices, signal, order="F")
    return product


def side_by_side(parts: Sequence[Array], order: Counts) -> Array:
    """The parts' channels in a row, of which the signal's channel i is number order[i]."""
    return np.concatenate([each.T for each in parts]).take(order, axis=0).T


def linear_map(matrix: Array, trials: int) -> SignalMap:
    """`apply` for one matrix, in the form that is quickest for so many trials."""
    if not matrix.flags.forc:  # BLAS would need this copy at every call
        matrix = matrix.copy()
    return methodcaller("dot", matrix.T) if trials == 1 else partial(apply, matrix)


def affine_map(matrix: Array, offset: Array | float, trials: int) -> SignalMap:
    linear = linear_map(matrix, trials)
    return (lambda signal: linear(signal) + offset) if np.any(offset) else linear


def linear_map_each(matrices: Array, trials: int) -> SignalMap:
    """`apply_each` for one set of matrices."""
    return linear_map(matrices[0], trials) if len(matrices) == 1 else partial(apply_each, matrices)


def saturation(lower: Array, upper: Array) -> SignalMap:
    """Clipping to limits, which are infinite where there are none."""
    if np.isfinite([lower, upper]).any():
        return methodcaller("clip", lower, upper)
    return np.asarray


def choose(mask: Mask, chosen: Array, other: Array | float) -> Array:
    """Each trial's vector from `chosen` where `mask` holds, and from `other` elsewhere."""
    return np.where(mask[:, None], chosen, other)


def squared_norms(signal: Array) -> Array:
    """‖·‖² of each trial's vector."""
    squares: Array = signal.dot(signal[0]) if len(signal) == 1 else sums_of_squares(signal)
    return squares


def sums_of_squares(rows: Array) -> Array:
    """`squared_norms`, rounded alike however many rows there are.

    The trace needs this, since the monitor takes steps in batches whose size depends on timing.
    """
    squares = np.square(rows)
    # At the commonest width, a reduction's set-up would dominate.
    sums: Array = squares[:, 0] + squares[:, 1] if rows.shape[1] == 2 else squares.sum(1)
    return sums


def for_trials(vector: AnyArray, trials: int) -> Array:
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


def read_only(record: Record) -> Record:
    """Forbid writing to a dataclass's arrays, and to those of the dataclasses in it."""
    for value in vars(record).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        for inner in value if isinstance(value, tuple) else [value]:
            if dataclasses.is_dataclass(inner):
                read_only(inner)
    return record
