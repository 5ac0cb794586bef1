"""Noise as textbooks give it: through a matrix G, and correlated between plant and sensors."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_covariance, as_matrix, was_repaired
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.statespace import Matrices, check_states, zero_order_hold


class Noise(NamedTuple):
    """The covariances of w and v in x⁺ = A x + B u + w and y = C x + v, and N = E[w vᵀ]."""

    Q: Array
    R: Array
    N: Array


def read_noise(
    model: Matrices, Q: object, R: object, G: object, N: object, dt: float | None, remarks: Remarks
) -> Noise:
    """With `dt` the model is continuous, and the noise in G is held through each step, as u is."""
    n, p = len(model.A), len(model.C)
    through = None if G is None else as_matrix(G, "G", (n, None))
    width = n if through is None else through.shape[1]
    try:
        own = as_covariance(Q, "Q", width)
    except InputError as error:
        if through is not None or "diagonal of" not in error.problem:
            raise
        raise InputError("Q", f"{error.problem} If it enters through a matrix, give G.") from None
    sensors = as_covariance(R, "R", p)
    remarks.warnings += [
        f"plant.{key}: it has a slightly negative eigenvalue, as from too few digits, so the "
        "nearest covariance was taken."
        for key, given, taken in (("Q", Q, own), ("R", R, sensors))
        if was_repaired(given, taken)
    ]
    cross = np.zeros((width, p)) if N is None else as_matrix(N, "N", (width, p))
    if cross.any():
        try:
            as_covariance(np.block([[own, cross], [cross.T, sensors]]), "N", width + p)
        except InputError:
            raise InputError(
                "N", "is too large for Q and R: [Q N; Nᵀ R] must be positive semidefinite."
            ) from None
    if through is None:
        return Noise(own, sensors, cross)
    if dt is not None:
        through = zero_order_hold(model.A, through, dt)[1]
    with np.errstate(all="ignore"):
        return Noise(_cleaned(through @ own @ through.T), sensors, through @ cross)


def with_noise_states(model: Matrices, noise: Noise) -> tuple[Matrices, Noise]:
    """The same plant with v as further states, so that w and v are independent again.

    w is N R⁺ v plus a part of its own. The sensors then read the new state exactly.
    """
    (n, m), p = model.B.shape, len(model.C)
    check_states(n + p, "N")
    sizes = np.sqrt(np.where(np.diag(noise.R) > 0, np.diag(noise.R), 1))
    shared = noise.N / sizes @ np.linalg.pinv(noise.R / sizes / sizes[:, None], 1e-12) / sizes
    A, Q = np.pad(model.A, (0, p)), np.zeros((n + p, n + p))
    A[:n, n:], Q[n:, n:] = shared, noise.R
    Q[:n, :n] = _cleaned(noise.Q - shared @ noise.N.T, np.diag(noise.Q))
    B, C = np.vstack([model.B, np.zeros((p, m))]), np.hstack([model.C, np.eye(p)])
    return Matrices(A, B, C, model.D), Noise(Q, np.zeros((p, p)), np.zeros((n + p, p)))


def _cleaned(covariance: Array, variances: Array | None = None) -> Array:
    """Without the asymmetry and the negative parts that rounding leaves."""
    covariance = as_matrix((covariance + covariance.T) / 2, "G")
    if variances is None:
        return covariance
    sizes = np.sqrt(np.where(variances > 0, variances, 1))
    values, vectors = np.linalg.eigh(covariance / sizes / sizes[:, None])
    root = sizes[:, None] * vectors * np.sqrt(np.where(values > 1e-12, values, 0))
    return _cleaned(root @ root.T)
