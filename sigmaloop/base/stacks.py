"""Linear algebra on stacks, which hold a matrix for each trial: (trials, rows, columns).

LAPACK takes a stack one matrix at a time, and a call costs far more than a small matrix's
arithmetic. So a long stack of small matrices is worked on entry by entry instead, along the trials
axis, which is then kept fastest in memory. The two ways agree to rounding.

NumPy raises for a whole stack when one matrix is singular or not finite. Here that matrix gives
NaN, so a bad trial spoils only itself.
"""

import numpy as np

from sigmaloop.base.arrays import Array

_LONG = 96  # trials
_SMALL = 8  # rows or columns


def product(left: Array, right: Array) -> Array:
    """Each trial's matrix product. Either factor may be one matrix, for all trials."""
    if not (_by_entry(left) or _by_entry(right)):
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


def inverse_cholesky(covariances: Array) -> Array:
    """Lower triangular T with T S Tᵀ = I, for positive definite S."""
    if not _by_entry(covariances):
        return np.asarray(np.linalg.inv(np.linalg.cholesky(covariances)), np.float64)
    S = covariances.transpose(1, 2, 0)
    T = np.zeros(S.shape)
    T[0, 0] = 1 / np.sqrt(S[0, 0])
    for row in range(1, len(S)):
        known = T[:row, :row]
        factor = np.einsum("ijt,jt->it", known, S[row, :row])
        T[row, row] = 1 / np.sqrt(S[row, row] - np.einsum("it,it->t", factor, factor))
        T[row, :row] = np.einsum("it,ijt->jt", factor, known) * -T[row, row]
    return T.transpose(2, 0, 1)


def _by_entry(stack: Array) -> bool:
    return stack.ndim == 3 and len(stack) >= _LONG and min(stack.shape[1:]) <= _SMALL
