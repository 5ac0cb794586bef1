"""A Gaussian belief for each trial, kept by a square-root Kalman filter.

A signal is a stack of matrices on (δ, 1) with δ ~ N(0, I), so its last column is its mean. The
belief is such a signal: a state, and below it the weights w of the blocks.
"""

import numpy as np

from sigmaloop.base.arrays import Array, Mask, apply_each, squared_norms
from sigmaloop.base.stacks import inverse_triangle, triangle


def with_noise(belief: Array, *sizes: int) -> list[Array]:
    """The belief, and new independent N(0, I) signals of those sizes, all on one longer δ."""
    trials, rows, columns = belief.shape
    every = np.zeros((trials, rows + sum(sizes), columns + sum(sizes)))
    every[:, :rows, : columns - 1], every[:, :rows, -1] = belief[..., :-1], belief[..., -1]
    every[:, rows:, columns - 1 : -1] = np.eye(sum(sizes))
    return np.split(every, np.cumsum([rows, *sizes[:-1]]), axis=1)


def given_zero(signal: Array, zero: Array) -> tuple[Array, Array]:
    """The signal, once `zero` is known to be 0. Also the χ² of that news."""
    count = zero.shape[1]
    upper = triangle(np.concatenate([zero, signal], axis=1)[..., :-1].mT)
    surprise = apply_each(inverse_triangle(upper[:, :count, :count]).mT, zero[..., -1])
    mean = signal[..., -1] - apply_each(upper[:, :count, count:].mT, surprise)
    root = upper[:, count:, count:].mT
    return np.concatenate([root, mean[..., None]], axis=2), squared_norms(surprise)


def forgetting(belief: Array, rows: slice, mean: Array, width: Array, where: Mask) -> Array:
    """In those trials, the rows start afresh from mean ± width."""
    belief, fresh = with_noise(belief, len(width))
    fresh *= width[:, None]
    fresh[..., -1] = mean
    belief[where, rows] = fresh[where]
    return belief
