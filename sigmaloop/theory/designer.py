"""A fixed coding matrix of the largest margin, well conditioned and of a given sparsity."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment, minimize

from sigmaloop.base.arrays import Array, ComplexArray, Mask
from sigmaloop.base.errors import InputError
from sigmaloop.theory.givens import public_uniforms
from sigmaloop.theory.margin import Subspace, margin, real_span, smallest_margin

# (sharpness of the soft minimum, pull towards an orthogonal matrix). The pull fades, so it only
# chooses among matrices of like margin.
ROUGH = (8.0, 0.03)
POLISH = ((30.0, 1e-3), (300.0, 1e-5), (3000.0, 0.0))
WALL = 100.0  # the price of a singular value outside the allowed range


def design_code(
    subspaces: Sequence[Subspace],
    p: int,
    *,
    pattern: Mask | None = None,
    max_condition: float = 10.0,
) -> tuple[Array, float]:
    """Σ that maximises min over W of margin(Σ, W), with cond Σ ≤ max_condition, and that margin.

    `pattern` marks the entries that may be non-zero. ‖Σ‖₂ = 1, so decoding never shrinks an
    injection. The problem is not convex: a margin of 1 is optimal, and any other is the best of a
    deterministic search. A margin of 0 means that no matrix of this pattern protects every mode,
    whatever its condition, unless `max_condition` is so near 1 that the pattern leaves no freedom;
    Σ then protects the modes that can be.
    """
    if not max_condition >= 1:
        raise InputError("max_condition", "a condition number is at least 1.")
    allowed = np.ones((p, p), bool) if pattern is None else np.asarray(pattern, bool)
    permutation = _permutation(allowed)
    for sigma in _right_angles(subspaces, p):
        if not sigma[~allowed].any() and smallest_margin(sigma, subspaces) > 1 - 1e-12:
            return sigma, 1.0

    starts = list(_starts(allowed, permutation))
    # The matrices of margin 0 are the zeros of a polynomial: all of the pattern, or almost none.
    exposable = [W for W in subspaces if any(margin(start, W) > 0 for start in starts)]
    candidates = [permutation]
    if exposable:
        candidates += _search(starts, exposable, allowed, max_condition)
    margins = np.array([smallest_margin(sigma, exposable) for sigma in candidates])
    equals = np.flatnonzero(margins >= margins.max() * (1 - 1e-6))
    best = min((candidates[index] for index in equals), key=lambda M: round(np.linalg.cond(M), 3))
    best = best / np.linalg.norm(best, 2)
    return best, smallest_margin(best, subspaces)


def _permutation(allowed: Mask) -> Array:
    """A permutation matrix inside the pattern. Every invertible matrix holds one."""
    rows, columns = linear_sum_assignment(allowed, maximize=True)
    if not allowed[rows, columns].all():
        raise InputError(
            "pattern",
            f"every matrix of this pattern is singular (its rank is at most "
            f"{allowed[rows, columns].sum()} of {len(allowed)}), so the estimator could not "
            "decode; allow more entries, such as the diagonal.",
        )
    permutation: Array = np.eye(len(allowed))[columns]
    return permutation


def _right_angles(subspaces: Sequence[Subspace], p: int) -> Iterator[Array]:
    """Orthogonal matrices that have margin 1 in the common cases."""
    if p % 2 == 0:
        # Skew-symmetric, so wᵀΣw = 0 for every real w.
        yield np.kron(np.eye(p // 2), [[0, -1], [1, 0]]) + 0.0
    if p == 2:
        # A reflection reverses a circular oscillation.
        yield np.diag([1.0, -1.0])
    if subspaces:
        V = real_span(subspaces)
        if 0 < 2 * (k := V.shape[1]) <= p:
            # Turn the whole span into its complement.
            U = np.linalg.qr(V, mode="complete")[0][:, k : 2 * k]
            yield np.eye(p) - V @ V.T - U @ U.T + U @ V.T - V @ U.T


def _starts(allowed: Mask, permutation: Array) -> Iterator[Array]:
    """Well-conditioned matrices in general position, with determinants of both signs."""
    p = len(allowed)
    for index, uniforms in enumerate(public_uniforms("designer", 24 if p <= 8 else 6, p * p)):
        sigma = (2 * uniforms.reshape(p, p) - 1) * allowed
        sigma += 0.1 * np.sign(sigma) * permutation
        sigma = _condition(sigma, allowed, 3.0, rounds=5)
        if np.linalg.slogdet(sigma)[0] != (-1) ** index:
            sigma[0] *= -1
        yield sigma


def _search(
    starts: list[Array], subspaces: Sequence[Subspace], allowed: Mask, max_condition: float
) -> list[Array]:
    """Climb a little from every start, then all the way from the best."""
    p = len(allowed)
    stacks = [
        np.array([W for W in subspaces if W.shape[1] == width], complex)
        for width in sorted({W.shape[1] for W in subspaces})
    ]
    iterations = int(np.clip(8000 // p, 20, 200))

    def climb(sigma: Array, stage: tuple[float, float], iterations: int) -> Array:
        result = minimize(
            _cost,
            sigma[allowed],
            args=(allowed, stacks, np.log(max_condition) / 2, *stage),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-14, "gtol": 1e-9},
        )
        return _fill(result.x, allowed)

    rough = [climb(start, ROUGH, iterations // 4) for start in starts]
    rough.sort(key=lambda sigma: -round(smallest_margin(sigma, subspaces), 6))
    found = []
    for sigma in rough[: 4 if p <= 8 else 1]:
        found.append(sigma)
        for stage in POLISH:
            found.append(climb(found[-1], stage, iterations))
    found = [_condition(sigma, allowed, max_condition, rounds=200) for sigma in found]
    return [sigma for sigma in found if np.linalg.cond(sigma) <= max_condition * (1 + 1e-12)]


def _fill(entries: Array, allowed: Mask) -> Array:
    sigma = np.zeros(allowed.shape)
    sigma[allowed] = entries
    return sigma


def _condition(sigma: Array, allowed: Mask, limit: float, rounds: int) -> Array:
    """Project in turn on the matrices of bounded condition and on the pattern."""
    # Aiming a little inside the limit lets the projections arrive in a finite number of rounds.
    reach = np.sqrt(limit**0.999)
    for _ in range(rounds):
        U, values, Vh = np.linalg.svd(sigma)
        middle = np.sqrt(values[0] * max(values[-1], 1e-3 * values[0]))
        if values[0] <= limit * values[-1] * (1 + 1e-13):
            return np.asarray(sigma / middle)
        sigma = np.where(allowed, (U * np.clip(values / middle, 1 / reach, reach)) @ Vh, 0)
    return sigma


def _cost(
    entries: Array,
    allowed: Mask,
    stacks: list[ComplexArray],
    reach: float,
    sharpness: float,
    pull: float,
) -> tuple[float, Array]:
    """A soft maximum of −log sin over all principal angles, plus the price of ill condition.

    For a unit principal vector x of Σ⁻¹W, with r = (I − W Wᴴ) x and s = ‖r‖,

        ∂ log s / ∂Σ = −Σ⁻ᵀ Re[(r/s² − x) xᴴ]
    """
    U, values, Vh = np.linalg.svd(_fill(entries, allowed))
    values = np.maximum(values, 1e-12)
    inverse = (Vh.T / values) @ U.T
    vectors, outside = [], []
    for W in stacks:
        V = np.linalg.qr(inverse @ W)[0]
        rest = V - W @ (W.conj().mT @ V)
        principal = np.linalg.eigh(rest.conj().mT @ rest)[1]
        vectors += list(V @ principal)
        outside += list(rest @ principal)
    x, r = np.hstack(vectors), np.hstack(outside)
    squares = np.maximum((np.abs(r) ** 2).sum(axis=0), 1e-30)
    losses = -np.log(squares) / 2
    weights = np.exp(sharpness * (losses - losses.max()))
    cost = losses.max() + np.log(weights.mean()) / sharpness
    gradient = inverse.T @ (((r / squares - x) * (weights / weights.sum())) @ x.conj().T).real

    logs = np.log(values)
    excess = logs - np.clip(logs, -reach, reach)
    cost += pull * logs @ logs + WALL * excess @ excess
    gradient += (U * (2 * (pull * logs + WALL * excess) / values)) @ Vh
    return float(cost), gradient[allowed]
