"""The time-varying Kalman filter's covariance, with a matrix for each trial."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.model import Model

SETTLED = 1e-13  # the relative distance from the steady covariance that counts as none


class Gains(NamedTuple):
    whiten: Array  # T with T S Tᵀ = I, where S = C P Cᵀ + R
    K: Array  # P Cᵀ S⁻¹, or the user's own gain


def gains(model: Model, P: Array, C: Array | None = None, read: Mask | None = None) -> Gains:
    """Here and below, an extended filter gives each trial's own slopes in place of the model's.

    `read` marks each trial's outputs that there are. The others get no gain, and S = I.
    """
    C = model.C if C is None else C
    CP = stacks.product(C, P)
    S = stacks.product(CP, C.mT)
    S += model.R
    S *= 1 + SETTLED * np.eye(model.p)  # rounding could otherwise leave it indefinite
    if read is not None:
        order = stacks.layout(len(read), model.p)
        S = np.asarray(np.where(read[:, None] & read[:, :, None], S, np.eye(model.p)), order=order)
        CP = np.multiply(CP, read[:, :, None], order=order)
    whiten = stacks.inverse_cholesky(S)
    if not model.optimal_filter:
        return Gains(whiten, model.K[None] if read is None else model.K * read[:, None])
    return Gains(whiten, stacks.product(stacks.product(whiten, CP).mT, whiten))


def masked(K: Array, used: Mask) -> Array:
    """The gain, or zero in the trials that have no measurement to use."""
    gain: Array = np.multiply(used[:, None, None], K, order=stacks.layout(len(used), *K.shape[-2:]))
    return gain


def corrected(model: Model, P: Array, K: Array, C: Array | None = None) -> Array:
    """(I − K C) P (I − K C)ᵀ + K R Kᵀ. This form, Joseph's, holds for any gain, zero included."""
    kept = np.subtract(np.eye(model.n), stacks.product(K, model.C if C is None else C), order="K")
    covariance = stacks.congruence(kept, P)
    covariance += stacks.congruence(K, model.R)
    return covariance


def predicted(model: Model, P: Array) -> Array | None:
    """A P Aᵀ + Q, or None if every trial is back at the steady covariance."""
    P = stacks.congruence(model.A, P)
    P += model.Q
    variances = np.diag(model.P)
    deviations = np.sqrt(np.maximum(variances, np.finfo(float).eps * variances.max(initial=0)))
    tolerance = SETTLED * np.outer(deviations, deviations)
    # One trial is quick to check, and under steady loss it nearly always decides.
    if all((abs(some - model.P) <= tolerance).all() for some in (P[0], P)):
        return None
    return _symmetric(P)


def propagated(model: Model, P: Array, A: Array) -> Array:
    """A P Aᵀ + Q, with each trial's own A."""
    P = stacks.congruence(A, P)
    P += model.Q
    return _symmetric(P)


def _symmetric(P: Array) -> Array:
    symmetric: Array = np.add(P, P.mT, order=stacks.layout(*P.shape))
    symmetric /= 2
    return symmetric
