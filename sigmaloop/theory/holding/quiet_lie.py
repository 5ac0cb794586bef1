"""The lie on some outputs that a filter which does not hear some others notices least."""

from collections.abc import Sequence

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.model import Model
from sigmaloop.theory.equations import solve_riccati


def quiet_lies(
    model: Model, held: Sequence[int], unheard: Sequence[int], steps: int
) -> tuple[Array, Array]:
    """For each state, the lie as (steps, p) that moves it most for its residuals' energy; how far.

    Each lie shifts the whitened residual by 1 at its peak. On a plant with no input, it is the
    estimate that is moved. Without a stable filter on the rest, nothing is.
    """
    heard = np.delete(np.arange(model.p), list(unheard))
    C, R, lies = model.C[heard], model.R[np.ix_(heard, heard)], np.zeros((model.n, steps, model.p))
    if (solved := solve_riccati(model.A.T, C.T, model.Q, R)) is None:
        return lies, np.zeros(model.n)
    S = C @ solved[0] @ C.T + R
    K, whiten = np.linalg.solve(S, C @ solved[0]).T, np.linalg.inv(np.linalg.cholesky(S))
    units = np.sqrt(np.diag(model.S))[list(held)]
    pulse = np.eye(model.p)[heard][:, list(held)] * units
    x, prior = np.zeros((2, model.n, len(held)))
    # Of each step's residual, and of the last state, to each step's lie.
    residuals = np.zeros((steps, len(heard), steps, len(held)))
    effects = np.zeros((model.n, steps, len(held)))
    for lag in range(steps):
        z = C @ (x - prior) + pulse * (lag == 0)
        xhat = prior + K @ z
        residuals[np.arange(lag, steps), :, np.arange(steps - lag)] = whiten @ z
        pushed = model.B @ model.L @ xhat
        x, prior = model.A @ x + pushed, model.A @ xhat + pushed
        effects[:, -1 - lag] = x if model.m else prior
    flat, gains = residuals.reshape(-1, effects[0].size), effects.reshape(model.n, -1)
    energy = flat.T @ flat
    best = np.linalg.solve(energy + 1e-9 * energy.max() * np.eye(len(energy)), gains.T)
    peaks = np.linalg.norm((flat @ best).reshape(steps, len(heard), -1), axis=1).max(axis=0)
    best /= np.where(peaks > 0, peaks, 1)
    lies[:, :, list(held)] = best.T.reshape(effects.shape) * units
    return lies, np.vecdot(gains, best.T)
