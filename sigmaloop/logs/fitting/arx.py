"""Least squares on the past of the signals. All that it needs of a log is one Gram matrix.

A row of `z` is a step's outputs and then its inputs. Regressing y on the past of both is right
under feedback too, since the past cannot depend on the present step's noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sigmaloop.base.arrays import Array, Mask

_NUMBERS_A_CHUNK = 2_000_000
_MOST_ROWS = 200_000  # more would hardly change a fit
_BLUR = 1e-4  # of an input's variance
_RIDGE = 1e-9  # of each regressor's own size, for signals that repeat each other


class Gram(NamedTuple):
    """The mean products of [z now, z a step ago, …, z `lags` ago]."""

    matrix: Array
    means: Array
    width: int
    rows: int

    def past(self, lags: int, signals: range | None = None) -> list[int]:
        return [
            lag * self.width + at
            for lag in range(1, lags + 1)
            for at in signals or range(self.width)
        ]

    def regress(self, targets: list[int], on: list[int]) -> tuple[Array, Array]:
        """The coefficients, a row a target, and the covariance that is left."""
        own, cross = self.matrix[np.ix_(on, on)], self.matrix[np.ix_(on, targets)]
        coefficients = solved(own, cross).T
        return coefficients, self.matrix[np.ix_(targets, targets)] - coefficients @ cross

    def blurred(self, p: int) -> "Gram":
        """As if the inputs had a little noise. Otherwise a smooth one gets huge gains."""
        of_an_input = np.arange(len(self.matrix)) % self.width >= p
        return self._replace(matrix=self.matrix + _BLUR * np.diag(of_an_input))

    def centred(self) -> "Gram":
        return self._replace(matrix=self.matrix - np.outer(self.means, self.means))


def solved(gram: Array, cross: Array) -> Array:
    ridge = _RIDGE * np.diag(gram) + np.finfo(float).tiny ** 0.5
    return np.asarray(np.linalg.solve(gram + np.diag(ridge), cross))


def gram_of(z: Array, usable: Mask, lags: int) -> Gram:
    """Over the `usable` rows that have so many before them."""
    windows = sliding_window_view(z, lags + 1, axis=0)[:, :, ::-1].swapaxes(1, 2)
    rows, size = np.flatnonzero(usable[lags : len(z)]), (lags + 1) * z.shape[1]
    if len(rows) > _MOST_ROWS:  # at random, since a fixed stride could keep time with an input
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
    matrix, sums = np.zeros((size, size)), np.zeros(size)
    for first in range(0, len(rows), chunk := _NUMBERS_A_CHUNK // size + 1):
        block = windows[rows[first : first + chunk]].reshape(-1, size)
        matrix += block.T @ block
        sums += block.sum(axis=0)
    return Gram(matrix / max(len(rows), 1), sums / max(len(rows), 1), z.shape[1], len(rows))


def fill_in(z: Array, missing: Mask, gram: Gram, lags: int) -> None:
    """Put in each missing output what the past and the step's other outputs predict.

    Such a cell then has no residual, so it neither helps nor misleads the next fit. Interpolating
    would leak the future into the past.
    """
    outputs = list(range(missing.shape[1]))
    coefficients, S = gram.regress(outputs, gram.past(lags))
    precision = np.linalg.inv(S + 1e-6 * np.eye(len(S)))
    low, high = z[:, outputs].min(axis=0), z[:, outputs].max(axis=0)
    for row in np.flatnonzero(missing[lags:].any(axis=1)) + lags:
        lacks, expected = missing[row], coefficients @ z[row - lags : row][::-1].ravel()
        if not lacks.all():
            pull = precision[lacks] @ ((z[row, : len(S)] - expected) * ~lacks)
            expected[lacks] -= np.linalg.solve(precision[lacks][:, lacks], pull)
        z[row, : len(S)][lacks] = expected.clip(low, high)[lacks]
