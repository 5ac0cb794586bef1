"""State-space models from a long ARX model: Chiuso's predictor-based subspace method (2007)."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from sigmaloop.base.arrays import Array
from sigmaloop.logs.fitting.arx import Gram, solved

_SLOWEST = 0.999


class Innovations(NamedTuple):
    """x⁺ = A x + B u + K e and y = C x + e, where e is what the past cannot predict."""

    A: Array
    B: Array
    C: Array
    K: Array

    @property
    def radius(self) -> float:
        return float(abs(np.linalg.eigvals(self.A)).max())

    @property
    def predicts_stably(self) -> bool:
        return bool(abs(np.linalg.eigvals(self.A - self.K @ self.C)).max() < 1)

    def predicted(self, z: Array) -> Array:
        """Each step's x, from the outputs and inputs before it."""
        return _states(self.A - self.K @ self.C, z @ np.hstack([self.K, self.B]).T, 0 * self.A[0])

    def simulated(self, u: Array, x: Array) -> Array:
        """Each step's y, from the first x and the inputs alone."""
        return _states(self.A, u @ self.B.T, x) @ self.C.T


def models_of(gram: Gram, p: int, lags: int, orders: Iterable[int]) -> Iterator[Innovations]:
    """At the order `lags` × p it is the ARX model itself.

    With no lags, each output follows only its own last value. That suits many tags and few rows.
    """
    if not lags:
        poles = np.diag([gram.regress([each], [each + p])[0].item() for each in range(p)])
        yield Innovations(poles.clip(-_SLOWEST, _SLOWEST), np.zeros((p, 0)), np.eye(p), poles)
        return
    width, past, outputs = gram.width, gram.past(lags), list(range(p))
    markov, S = gram.regress(outputs, past)
    whitened = np.linalg.solve(np.linalg.cholesky(S + 1e-9 * np.eye(p)), markov)
    # What the past adds to each of the next outputs. The state is the part of it that matters.
    future = np.vstack(
        [np.pad(whitened[:, k * width :], [(0, 0), (0, k * width)]) for k in range(lags)]
    )
    sizes, directions = np.linalg.eigh(future @ gram.matrix[np.ix_(past, past)] @ future.T)
    rank = int((sizes > 1e-11 * sizes[-1]).sum())
    every = (directions[:, ::-1][:, :rank] / np.sqrt(sizes[::-1][:rank])).T @ future
    moments, present = gram.matrix[: past[-1] + 1, : past[-1] + 1], np.eye(width, past[-1] + 1)
    for order in sorted({min(each, rank) for each in orders} - {0}):
        now, later = (np.pad(every[:order], [(0, 0), ends]) for ends in ((width, 0), (0, width)))
        C = solved(now @ moments @ now.T, now @ moments @ present[:p].T).T
        causes = np.vstack([now, present[p:], present[:p] - C @ now])
        step = solved(causes @ moments @ causes.T, causes @ moments @ later.T).T
        A, B, K = np.hsplit(step, [order, order + width - p])
        yield Innovations(A, B, C, K)


def _states(A: Array, pushes: Array, first: Array) -> Array:
    """Of x⁺ = A x + push. In Schur's form each entry is a first-order filter, which is quick."""
    T, U = linalg.schur(A, "complex")
    drives = U.conj().T @ np.vstack([first, pushes[:-1]]).T
    for row in reversed(range(len(T))):
        drives[row, 1:] += T[row, row + 1 :] @ drives[row + 1 :, :-1]
        drives[row] = signal.lfilter([1], [1, -T[row, row]], drives[row])
    return np.asarray((U @ drives).real.T)
