"""The loop as one who holds some outputs meets it, and the sums that bound what it can do.

With the residual z as its input, the loop is ξ⁺ = F ξ + G z, plus noise and constants. The attacker
chooses z on its own outputs. On the others, the honest ones, z = H ξ + v. Take any multipliers ν on
the honest outputs, and go back in time from a row λ₀ that picks a state out of ξ:

    μⱼ = λⱼ G − νⱼ,    λⱼ₊₁ = λⱼ F + νⱼ H.

Then, whatever the attacker does, after t steps

    λ₀·ξₜ = Σⱼ μⱼ·zₜ₋₁₋ⱼ + λₜ·ξ₀ + Σⱼ (λⱼ·noise + νⱼ·v).

Until the first alarm zᵀS⁻¹z ≤ τ, so the first sum is at most √τ Σ √(μⱼ S μⱼᵀ). The attacker has no
part in the rest. Every ν gives a true bound, so no error in the search for the best can give a
false one.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.model import Model
from sigmaloop.theory.equations import solve_riccati, symmetric
from sigmaloop.theory.feedback import as_estimate_feedback
from sigmaloop.theory.holding.redundancy import hidden_subspace, state_units
from sigmaloop.theory.reach import attacked_loop

_NEGLIGIBLE = 1e-9  # a row's share in a hidden mode that is put down to rounding
_EVERY_MODE = 1e-6  # noise that is added to each state, so that the observer watches them all


class Lag(NamedTuple):
    """One step back in time, with a row for each signal that is bounded."""

    mu: Array
    nu: Array  # 0 on the held outputs
    earlier: Array  # the next λ


@dataclass(frozen=True, eq=False)
class HeldLoop:
    """ξ is (x, x⁻). For a plant with no input it is (the last x − x̂, x − x⁻)."""

    F: Array
    G: Array
    H: Array
    held: Mask  # an entry an output
    observer: Array  # J, for which F − J H is stable but for the hidden modes; 0 on held outputs
    hidden: Array  # its columns span the modes with |λ| ≥ 1 that no honest output shows
    sizes: Array  # of ξ's entries; in these units the hidden columns are of order one
    dual: Array  # dual @ hidden = I
    seen: Array  # (n, k): orthonormal columns beside the hidden ones, in `state_units`

    def is_exposed(self, rows: Array) -> Mask:
        """Whether a hidden mode moves each row's signal, which then grows without bound."""
        shares = abs(rows @ self.hidden)
        return np.asarray((shares > _NEGLIGIBLE * (abs(rows) @ self.sizes)[:, None]).any(axis=1))

    def back(self, rows: Array, exposed: Mask, correction: Array | float = 0.0) -> Lag:
        """With ν = correction − λ J, which keeps λ from growing by rounding."""
        nu = correction - rows @ self.observer
        earlier = rows @ self.F + nu @ self.H
        if self.hidden.size:
            earlier -= np.where(exposed[:, None], 0, earlier @ self.hidden) @ self.dual
        return Lag(rows @ self.G - nu, nu, earlier)


@lru_cache(maxsize=4)
def held_loop(model: Model, outputs: tuple[int, ...]) -> HeldLoop:
    held, units, n = np.isin(np.arange(model.p), outputs), state_units(model), model.n
    basis, count = hidden_subspace(model, ~held)
    modes, seen = units[:, None] * basis[:, :count], basis[:, count:]
    gain = _observer_gain(model, ~held, seen)
    if model.m:
        F, G = attacked_loop(model)
        H, rest = np.hstack([model.C, -as_estimate_feedback(model).C]), [(0, len(F) - n), (0, 0)]
        observer, hidden = np.pad(gain, rest), np.pad(modes, rest)
    else:
        A, K, zero = model.A, model.K, np.zeros((n, n))
        F, G = np.block([[zero, np.eye(n)], [zero, A]]), np.vstack([-K, -A @ K])
        H = np.pad(model.C, [(0, 0), (n, 0)])
        observer, hidden = np.pad(gain, [(n, 0), (0, 0)]), np.vstack([modes, A @ modes])
    sizes = np.concatenate([units, units, np.ones(len(F) - 2 * n)])
    dual = np.linalg.pinv(hidden / sizes[:, None]) / sizes
    return HeldLoop(F, G, H, held, observer, hidden, sizes, dual, seen)


def lengths(mu: Array, S: Array) -> Array:
    """√(μ S μᵀ) along the last axis: the most that μ·z can be while zᵀS⁻¹z ≤ 1."""
    whitened = mu @ np.linalg.cholesky(S)
    largest = abs(whitened).max(axis=-1, keepdims=True).clip(np.finfo(float).tiny)
    return np.asarray(largest[..., 0] * np.linalg.norm(whitened / largest, axis=-1))


def _observer_gain(model: Model, honest: Mask, seen: Array) -> Array:
    """That of a Kalman predictor on the honest outputs alone, or 0 if none is found."""
    units, noise = state_units(model), np.sqrt(np.diag(model.S))[honest]
    gain, into, out_of = np.zeros((model.n, model.p)), seen.T / units, units[:, None] * seen
    if not (honest.any() and seen.size):
        return gain
    A, C = into @ model.A @ out_of, model.C[honest] @ out_of / noise[:, None]
    Q = symmetric(into @ model.Q @ into.T) + _EVERY_MODE * np.eye(len(A))
    R = model.R[np.ix_(honest, honest)] / np.outer(noise, noise) + _EVERY_MODE * np.eye(len(C))
    if solved := solve_riccati(A.T, C.T, Q, R):
        gain[:, honest] = -out_of @ solved[1].T / noise
    return gain
