"""What an attacker on the actuator link can do without moving any output.

At an invariant zero z there are x and u with (zI − A) x = B u and C x = 0, so the input zᵏu moves
the state along zᵏx unseen. No code on the sensor link can expose that.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sigmaloop.base.arrays import Array, ComplexArray
from sigmaloop.theory.givens import public_uniforms
from sigmaloop.theory.spectrum import NOISE, balance

# A double zero on the unit circle scatters by 10⁻⁸, so one counts as outside only beyond this.
OUTSIDE = 1e-6
_RANK = 1e-10
_AGREEMENT = 1e-6
_UNDRIVEN = 1e-7  # above the scatter of a double mode


class Zeros(NamedTuple):
    finite: ComplexArray
    blind_inputs: int  # independent input signals that move the state and no output, at any rate

    @property
    def outside(self) -> tuple[complex, ...]:
        """Those with |z| > 1, largest first, one of each conjugate pair."""
        found = self.finite[(np.abs(self.finite) > 1 + OUTSIDE) & (self.finite.imag >= 0)]
        return tuple(sorted(map(complex, found), key=lambda z: (-abs(z), -z.real)))


class Motion(NamedTuple):
    """The state `state`·valueᵏ under the input `input`·valueᵏ, which no output shows."""

    value: complex
    state: ComplexArray
    input: ComplexArray


def fastest_zero(A: Array, B: Array, C: Array, preferred: float) -> Motion | None:
    """The motion at the zero of largest modulus, or at `preferred` where every number is one."""
    zeros = invariant_zeros(A, B, C)
    values = [complex(preferred)] if zeros.blind_inputs else list(map(complex, zeros.finite))
    values.sort(key=lambda z: (round(abs(z), 11), z.imag), reverse=True)
    return next(filter(None, (_motion(A, B, C, value) for value in values)), None)


def _motion(A: Array, B: Array, C: Array, zero: complex) -> Motion | None:
    """None for an unobservable mode, which no input starts, and for a zero that the outputs only
    nearly share, which a growing motion would give away in the end.
    """
    A, scale = balance(A)
    B = B / scale[:, None]
    pushes, seen = _column_basis(B), _column_basis((C * scale).T).T
    n, m = pushes.shape
    if not m:
        return None
    shift = (zero if zero.imag else zero.real) * np.eye(n) - A
    _, values, Vh = np.linalg.svd(np.block([[shift, -pushes], [seen, np.zeros((len(seen), m))]]))
    hidden = Vh[int((values > _RANK * max(1, abs(zero))).sum()) :].conj().T
    _, efforts, mixes = np.linalg.svd(hidden[n:])
    if efforts.max(initial=0) <= _UNDRIVEN:
        return None
    motion = (hidden @ mixes[0].conj()).astype(complex)
    lengths = np.linalg.norm(B, axis=0)
    lengths[lengths == 0] = 1
    inputs = np.linalg.pinv(B / lengths, _RANK) @ pushes @ motion[n:] / lengths
    return Motion(zero, scale * motion[:n], inputs)


def invariant_zeros(A: Array, B: Array, C: Array) -> Zeros:
    """The points at which [zI − A, −B; C, 0] loses rank.

    A plant that is not square is squared in two unrelated ways. Each adds zeros of its own, and the
    plant's are those that both have. Reducing it directly would lose them in rounding.
    """
    A, scale = balance(A)
    B, C = _column_basis(B / scale[:, None]), _column_basis((C * scale).T).T
    m, p = B.shape[1], len(C)
    rank = _normal_rank(A, B, C) if m and p else 0
    if rank == 0:
        return Zeros(np.zeros(0, complex), m)
    if rank == m == p:
        return Zeros(_square_zeros(A, B, C), 0)
    first, second = (
        _square_zeros(
            A, B @ _mixer(f"inputs {way}", m, rank), _mixer(f"outputs {way}", p, rank).T @ C
        )
        for way in (1, 2)
    )
    distance = np.abs(first[:, None] - second).min(axis=1, initial=np.inf)
    # Quick sampling crowds all zeros round 1, so agreement is judged against the distance from it.
    agreed = distance <= _AGREEMENT * np.abs(first - 1) + NOISE
    return Zeros(first[agreed], m - rank)


def _column_basis(matrix: Array) -> Array:
    """Orthonormal, and independent of the units of the columns."""
    lengths = np.linalg.norm(matrix, axis=0)
    used = matrix[:, lengths > 0] / lengths[lengths > 0]
    return np.asarray(linalg.orth(used, _RANK)) if used.size else used


def _mixer(label: str, size: int, rank: int) -> Array:
    return np.linalg.qr(public_uniforms(f"zeros {label}", size, rank) - 0.5)[0]


def _normal_rank(A: Array, B: Array, C: Array) -> int:
    """The rank of C (zI − A)⁻¹ B at almost every z, sought at several distances from 1."""
    ranks = []
    for distance in (1, 1e-1, 1e-2, 1e-4):
        states = np.linalg.solve((1 + distance * np.exp(1.1j)) * np.eye(len(A)) - A, B)
        ranks.append(int((linalg.svdvals(C @ np.linalg.qr(states)[0]) > _RANK).sum()))
    return max(ranks)


def _square_zeros(A: Array, B: Array, C: Array) -> ComplexArray:
    """An orthogonal reduction, which removes the zeros at infinity before any can turn finite.

    Outputs that no input reaches at once pin some states to 0. Those states are dropped, and their
    next values become outputs. When D is invertible, the zeros are the poles of A − B D⁻¹ C.
    """
    D = np.zeros((len(C), B.shape[1]))
    tolerance = NOISE * max(1.0, float(np.linalg.norm(A, 2)))
    while len(A):
        U, values, _ = np.linalg.svd(D)
        direct = int((values > tolerance).sum())
        C, D = U.T @ C, U.T @ D
        if direct == len(D):
            return np.asarray(np.linalg.eigvals(A - B @ np.linalg.pinv(D, 0) @ C), complex)
        _, values, Vh = np.linalg.svd(C[direct:])
        count = int((values > tolerance).sum())
        pinned, free = Vh[:count], Vh[count:]
        C = np.vstack([pinned @ A, C[:direct]]) @ free.T
        D = np.vstack([pinned @ B, D[:direct]])
        A, B = free @ A @ free.T, free @ B
    return np.zeros(0, complex)
