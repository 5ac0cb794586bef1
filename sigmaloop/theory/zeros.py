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
_REPEATABLE = 1e-4  # a zero that rounding moves further than this is uncertain
_GRADING_STEPS = 6
_UNDRIVEN = 1e-7  # above the scatter of a double mode


class Zeros(NamedTuple):
    finite: ComplexArray
    blind_inputs: int  # independent input signals that move the state and no output, at any rate
    certain: bool  # whether those on or outside the unit circle survive a change of the last bits
    scale: Array  # the units of the states in which they were found

    @property
    def outside(self) -> tuple[complex, ...]:
        """Those with |z| > 1, largest first, one of each conjugate pair."""
        return _listed(self.finite[np.abs(self.finite) > 1 + OUTSIDE])

    @property
    def on_circle(self) -> tuple[complex, ...]:
        return _listed(self.finite[np.abs(np.abs(self.finite) - 1) <= OUTSIDE])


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
    return next(filter(None, (_motion(A, B, C, each, zeros.scale) for each in values)), None)


def _motion(A: Array, B: Array, C: Array, zero: complex, scale: Array) -> Motion | None:
    """None for an unobservable mode, which no input starts, and for a zero that the outputs only
    nearly share, which a growing motion would give away in the end.
    """
    A, B = A * scale / scale[:, None], B / scale[:, None]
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

    Quick sampling leaves the far end of a chain of states with a response of order dtᵏ, which is
    exact but looks like rounding. So the zeros are sought a second time, in units in which every
    state responds alike, and a third time with the last bits of the matrices changed.
    """
    balanced, scale = balance(A)
    plain = _zeros_in(scale, A, B, C)
    grades = scale * _responses(balanced, B / scale[:, None])
    graded = _zeros_in(grades, A, B, C)
    certain = _agree(graded, _zeros_in(grades, *map(_jittered, (A, B, C))))
    if _agree(plain, graded):
        return Zeros(*plain, certain, scale)
    return Zeros(*graded, certain, grades)


def _responses(A: Array, B: Array) -> Array:
    """How far the inputs move each state in the first few steps, as a power of 2; 1 if never."""
    lengths = np.linalg.norm(B, axis=0)
    response = np.abs(B) / np.where(lengths > 0, lengths, 1)
    # Magnitudes, so that nothing cancels; and a factor, so that nothing overflows.
    step = np.abs(A) / max(1, np.abs(A).sum(axis=1).max())
    largest: Array = np.zeros(len(A))
    spare = _GRADING_STEPS
    while spare:
        reached = np.count_nonzero(largest)
        largest, response = np.maximum(largest, response.max(axis=1, initial=0)), step @ response
        spare -= int(np.count_nonzero(largest) == reached)
    return np.asarray(np.exp2(np.log2(np.where(largest > 1e-100, largest, 1)).round()), np.float64)


def _jittered(matrix: Array) -> Array:
    pattern = np.cos(np.arange(1, matrix.size + 1) ** 2).reshape(matrix.shape)
    changed: Array = matrix * (1 + 4 * np.finfo(float).eps * pattern)
    return changed


def _agree(first: tuple[ComplexArray, int], second: tuple[ComplexArray, int]) -> bool:
    """Whether two answers have the same blind inputs, and the same zeros where they do harm."""
    for ours, theirs in ((first[0], second[0]), (second[0], first[0])):
        harmful = ours[np.abs(ours) >= 1 - OUTSIDE]
        distance = np.abs(harmful[:, None] - theirs).min(axis=1, initial=np.inf)
        if (distance > _REPEATABLE * np.abs(harmful)).any():
            return False
    return first[1] == second[1]


def _listed(zeros: ComplexArray) -> tuple[complex, ...]:
    return tuple(sorted(map(complex, zeros[zeros.imag >= 0]), key=lambda z: (-abs(z), -z.real)))


def _zeros_in(scale: Array, A: Array, B: Array, C: Array) -> tuple[ComplexArray, int]:
    """The finite zeros and the number of blind inputs, with the states in units of `scale`.

    A plant that is not square is squared in two unrelated ways. Each adds zeros of its own, and the
    plant's are those that both have. Reducing it directly would lose them in rounding.
    """
    A = A * scale / scale[:, None]
    B, C = _column_basis(B / scale[:, None]), _column_basis((C * scale).T).T
    m, p = B.shape[1], len(C)
    rank = _normal_rank(A, B, C) if m and p else 0
    if rank == 0:
        return np.zeros(0, complex), m
    if rank == m == p:
        return _square_zeros(A, B, C), 0
    first, second = (
        _square_zeros(
            A, B @ _mixer(f"inputs {way}", m, rank), _mixer(f"outputs {way}", p, rank).T @ C
        )
        for way in (1, 2)
    )
    distance = np.abs(first[:, None] - second).min(axis=1, initial=np.inf)
    # Quick sampling crowds all zeros round 1, so agreement is judged against the distance from it.
    agreed = distance <= _AGREEMENT * np.abs(first - 1) + NOISE
    return first[agreed], m - rank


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
