"""Linear algebra on stacks, which hold a matrix for each trial: (trials, rows, columns).

LAPACK takes a stack one matrix at a time, and a call costs far more than a small matrix's
arithmetic. So a long stack of small matrices is worked on entry by entry instead, along the trials
axis, which is then kept fastest in memory. The two ways agree to rounding.

NumPy raises for a whole stack when one matrix is singular or not finite. Here that matrix gives
NaN or infinity, so a bad trial spoils only itself.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from sigmaloop.base.arrays import Array, Counts, Mask

_LONG = 48  # trials
_SMALL = 10  # rows or columns


def layout(trials: int, *sizes: int) -> Literal["C", "F"]:
    """The order in memory that suits so many matrices of such sizes."""
    return "F" if trials >= _LONG and max(sizes) <= _SMALL else "C"


def zeros(trials: int, *sizes: int) -> Array:
    return np.zeros((trials, *sizes), order=layout(trials, *sizes))


def take(stack: Array, trials: Counts) -> Array:
    """`stack[trials]`, in the stack's own order in memory."""
    return stack[trials] if stack.flags.c_contiguous else stack.T.take(trials, axis=-1).T


def join(stacks: Sequence[Array], axis: int) -> Array:
    """Side by side (axis 2), or one below the other (axis 1)."""
    shape = list(stacks[0].shape)
    shape[axis] = sum(each.shape[axis] for each in stacks)
    return np.concatenate(stacks, axis, np.empty(shape, order=layout(shape[0], min(shape[1:]))))


def product(left: Array, right: Array) -> Array:
    """Each trial's matrix product. Either factor may be one matrix, for all trials."""
    trials = max(len(left) * (left.ndim == 3), len(right) * (right.ndim == 3))
    if layout(trials, *left.shape[-2:], right.shape[-1]) == "C":
        return left @ right
    if left.ndim == 2:
        return (left @ right.T).T
    if right.ndim == 2:
        return (right.T @ left.transpose(1, 2, 0)).transpose(2, 0, 1)
    products: Array = np.einsum("tij,tjk->tik", left, right, order="F")
    return products


def congruence(outer: Array, inner: Array) -> Array:
    """outer · inner · outerᵀ."""
    return product(product(outer, inner), outer.mT)


def frobenius(matrices: Array) -> Array:
    norms: Array = np.sqrt(np.einsum("tij,tij->t", matrices, matrices))
    return norms


def is_finite(matrices: Array) -> Mask:
    return np.asarray(np.isfinite(matrices).all(axis=(1, 2)))


def or_identity(matrices: Array, keep: Mask) -> Array:
    return np.where(keep[:, None, None], matrices, np.eye(*matrices.shape[1:]))


def inverse(matrices: Array) -> Array:
    if matrices.shape[1] == 2 and _trials_fastest(matrices):
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        inverses: Array = np.array([[d, -c], [-b, a]])
        inverses /= a * d - b * c
        return inverses.T
    try:
        return np.asarray(np.linalg.inv(matrices), np.float64)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
        found = np.linalg.inv(or_identity(matrices, regular))
        return np.where(regular[:, None, None], found, np.nan)


def inverse_triangle(upper: Array) -> Array:
    """The inverse of upper triangular matrices."""
    if layout(*upper.shape) == "C":
        return inverse(upper)
    R, X = upper.transpose(1, 2, 0), zeros(*upper.shape).transpose(1, 2, 0)
    for row in reversed(range(len(R))):
        later = slice(row + 1, None)
        X[row, row] = 1 / R[row, row]
        X[row, later] = np.einsum("jt,jkt->kt", R[row, later], X[later, later]) * -X[row, row]
    return X.transpose(2, 0, 1)


def inverse_cholesky(covariances: Array) -> Array:
    """Lower triangular T with T S Tᵀ = I. Only a long stack may hold an S that is not definite."""
    if layout(*covariances.shape) == "C":
        return np.asarray(np.linalg.inv(np.linalg.cholesky(covariances)), np.float64)
    S, T = covariances.transpose(1, 2, 0), zeros(*covariances.shape).transpose(1, 2, 0)
    T[0, 0] = 1 / np.sqrt(S[0, 0])
    for row in range(1, len(S)):
        known = T[:row, :row]
        factor = np.einsum("ijt,jt->it", known, S[row, :row])
        T[row, row] = 1 / np.sqrt(S[row, row] - np.einsum("it,it->t", factor, factor))
        T[row, :row] = np.einsum("it,ijt->jt", factor, known) * -T[row, row]
    return T.transpose(2, 0, 1)


def triangle(rows: Array) -> Array:
    """Square upper triangular R with ‖R θ‖ = ‖rows θ‖. Unlike rowsᵀ rows, it loses no digits."""
    trials, count, width = rows.shape
    if layout(trials, width) == "C":
        padded = np.pad(rows, ((0, 0), (0, width - count), (0, 0))) if count < width else rows
        return np.asarray(np.linalg.qr(padded, mode="r"), np.float64)
    columns, R = np.array(rows.T, order="C"), zeros(trials, width, width)
    for index in range(min(count, width)):  # Householder's reflections
        normal, rest = columns[index, index:], columns[index + 1 :, index:]
        length = np.copysign(np.sqrt(np.einsum("it,it->t", normal, normal)), normal[0])
        normal[0] += length
        half_square = length * normal[0]
        shares = np.einsum("jit,it->jt", rest, normal)
        shares /= np.where(half_square == 0, 1, half_square)
        rest -= shares[:, None] * normal
        R[:, index, index], R[:, index, index + 1 :] = -length, rest[:, 0].T
    return R


def symmetric_eigen(matrices: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, NaN for a matrix that is not finite, and eigenvectors."""
    finite = is_finite(matrices)
    values, vectors = np.linalg.eigh(matrices if finite.all() else or_identity(matrices, finite))
    return np.where(finite[:, None], values, np.nan), vectors


def nearest_orthogonal(matrices: Array) -> Array:
    """The orthogonal factor of each polar decomposition, or NaN for a matrix that is not finite."""
    if matrices.shape[1:] == (2, 2) and _trials_fastest(matrices):
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        turn = np.where(a * d < b * c, -1.0, 1.0)  # a reflection, or a rotation
        cos, sin = a + turn * d, c - turn * b
        nearest: Array = np.array([[cos, sin], [-turn * sin, turn * cos]]) / np.hypot(cos, sin)
        return nearest.T
    finite = is_finite(matrices)
    left, _, right = np.linalg.svd(or_identity(matrices, finite))
    return np.where(finite[:, None, None], left @ right, np.nan)


def _trials_fastest(stack: Array) -> bool:
    return len(stack) > 1 and stack.strides[0] == stack.itemsize
