"""State-space models of transfer functions, in a form that the Riccati solvers can work with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, ComplexArray
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_matrix
from sigmaloop.base.subspaces import reachable_basis
from sigmaloop.plant.statespace import Matrices, check_states

Grid = Sequence[Sequence[object]]  # an entry for each output and input

_MOST_POLES = 200  # of one entry; roots of a longer polynomial have no correct digit
TAME = 1e4  # the largest spread of the poles' speeds that suits a companion form


class _Entry(NamedTuple):
    """From one input to one output."""

    A: Array
    b: Array
    c: Array
    d: float


def from_polynomials(
    numerators: Grid, denominators: Grid, discrete: bool, tame: float = TAME
) -> Matrices:
    """Coefficients fall from the highest power of s or z."""
    return _joined(
        [
            [_of_polynomials(num, den, discrete, tame) for num, den in zip(*rows, strict=True)]
            for rows in _same_size(numerators, denominators)
        ]
    )


def from_roots(
    zeros: Grid, poles: Grid, gains: Grid, discrete: bool, tame: float = TAME
) -> Matrices:
    return _joined(
        [
            [_of_roots(*entry, discrete=discrete, tame=tame) for entry in zip(*rows, strict=True)]
            for rows in _same_size(zeros, poles, gains)
        ]
    )


def _same_size(*grids: Grid) -> list[tuple[Sequence[object], ...]]:
    widths = {len(row) for grid in grids for row in grid}
    if len({len(grid) for grid in grids}) != 1 or len(widths) != 1 or 0 in widths:
        raise InputError("den", "give a numerator and a denominator for each output and input.")
    return list(zip(*grids, strict=True))


def _of_polynomials(numerator: object, denominator: object, discrete: bool, tame: float) -> _Entry:
    top = np.trim_zeros(_coefficients(numerator, "num"), "f")
    bottom = np.trim_zeros(_coefficients(denominator, "den"), "f")
    if not bottom.size:
        raise InputError("den", "is zero; give the denominator's coefficients.")
    _check_orders(len(top) - 1, len(bottom) - 1)
    with np.errstate(over="ignore"):
        top, bottom = top / bottom[0], bottom / bottom[0]
        if not np.isfinite(np.concatenate([top, bottom, top / top[:1]])).all():
            raise InputError("den", "the coefficients overflow; rescale time or the signals.")
    poles = np.roots(bottom).astype(complex)
    if _is_tame(poles, discrete, tame) or not top.size:
        return _companion(top, bottom)
    return _cascade(np.roots(top).astype(complex), poles, top[0], discrete)


def _coefficients(given: object, key: str) -> Array:
    flat = np.ravel(given) if isinstance(given, np.ndarray) else given
    return as_matrix(flat, key, (1, None)).ravel()


def _of_roots(*given: object, discrete: bool, tame: float) -> _Entry:
    zeros, poles, gains = (np.asarray(each, complex).ravel() for each in given)
    _check_orders(len(zeros), len(poles))
    for roots in (zeros, poles, gains):
        if not (np.isfinite(roots).all() and np.isrealobj(np.real_if_close(np.poly(roots), 1e6))):
            raise InputError("", "complex zeros and poles must be finite, and in conjugate pairs.")
    gain = float(gains[0].real)
    if _is_tame(poles, discrete, tame):
        return _companion(gain * _polynomial(zeros), _polynomial(poles))
    return _cascade(zeros, poles, gain, discrete)


def _check_orders(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InputError("", "the transfer function has more zeros than poles; give a proper one.")
    if poles > _MOST_POLES:
        raise InputError("den", f"has over the limit of {_MOST_POLES} poles; give A, B and C.")


def _polynomial(roots: ComplexArray) -> Array:
    return np.atleast_1d(np.poly(roots)).real


def _speeds(roots: ComplexArray, discrete: bool) -> Array:
    """Each root's distance from that of an integrator."""
    return np.asarray(abs(roots - discrete), np.float64)


def _is_tame(poles: ComplexArray, discrete: bool, tame: float) -> bool:
    speeds = _speeds(poles, discrete)
    return bool(abs(np.log(speeds[speeds > 1e-7])).sum() <= np.log(tame))


def _companion(top: Array, bottom: Array) -> _Entry:
    """The textbook's controller canonical form. `bottom` begins with 1."""
    top, order = np.pad(top, (len(bottom) - len(top), 0)), len(bottom) - 1
    A = np.eye(order, k=-1)
    A[:1] = -bottom[1:]
    return _Entry(A, np.eye(1, order)[0], top[1:] - top[0] * bottom[1:], float(top[0]))


def _cascade(zeros: ComplexArray, poles: ComplexArray, gain: float, discrete: bool) -> _Entry:
    """Sections of first and second order in a row, each of about unit gain.

    So every state has about the size of the output, however far apart the poles are.
    """
    sections, speeds = _in_pairs(poles), _speeds(poles, discrete)
    slowest = float(speeds[speeds > 1e-7].min())
    tops = _nearest_zeros(_in_pairs(zeros), sections, slowest, discrete)
    whole = _Entry(np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0)
    for top, own in zip(tops, sections, strict=True):
        A, b, c, d = _section(top, own, max(float(_speeds(own, discrete).max()), slowest))
        size = float(np.linalg.norm([*c, d]))
        gain *= size
        whole = _Entry(
            np.block([[whole.A, np.zeros((len(whole.A), len(A)))], [np.outer(b, whole.c), A]]),
            np.concatenate([whole.b, b * whole.d]),
            np.concatenate([whole.c * d, c]) / size,
            whole.d * d / size,
        )
    return whole._replace(b=gain * whole.b, d=gain * whole.d)


def _nearest_zeros(
    groups: list[ComplexArray], sections: list[ComplexArray], slowest: float, discrete: bool
) -> list[ComplexArray]:
    """Each section's zeros. Far from its poles, they would leave its gain to cancellation."""
    from scipy.optimize import linear_sum_assignment

    def pace(roots: ComplexArray) -> float:
        return float(np.log(np.maximum(_speeds(roots, discrete), slowest / 1e3)).mean())

    costs = np.full((len(groups), len(sections)), np.inf)
    for i, j in np.ndindex(costs.shape):
        if len(groups[i]) <= len(sections[j]):
            costs[i, j] = (pace(groups[i]) - pace(sections[j])) ** 2
    tops: list[ComplexArray] = [np.zeros(0, complex)] * len(sections)
    for group, section in zip(*linear_sum_assignment(costs), strict=True):
        tops[section] = groups[group]
    return tops


def _in_pairs(roots: ComplexArray) -> list[ComplexArray]:
    """The roots of real factors of degree 2, and perhaps a last one of degree 1."""
    is_real = abs(roots.imag) <= 1e-12 * abs(roots)
    real = np.sort(roots[is_real].real).astype(complex)
    pairs = [np.array([root, root.conjugate()]) for root in roots[~is_real & (roots.imag > 0)]]
    return pairs + [real[first : first + 2] for first in range(0, len(real), 2)]


def _section(zeros: ComplexArray, poles: ComplexArray, speed: float) -> _Entry:
    """In powers of s − σ, where σ is the poles' mean, so that close roots lose no digits."""
    centre = float(poles.real.mean())
    top = np.pad(_polynomial(zeros - centre), (len(poles) - len(zeros), 0))
    if len(poles) == 1:
        return _Entry(np.array([[centre]]), np.array([speed]), top[1:] / speed, top[0])
    square = _polynomial(poles - centre)[2]
    A = np.array([[centre, speed], [-square / speed, centre]])
    c = np.array([(top[2] - top[0] * square) / speed**2, top[1] / speed])
    return _Entry(A, np.array([0, speed]), c, top[0])


def _joined(entries: list[list[_Entry]]) -> Matrices:
    p, m = len(entries), len(entries[0])
    placed = [(i, j, entries[i][j]) for i, j in np.ndindex(p, m) if entries[i][j].c.any()]
    check_states(n := sum(len(entry.A) for _, _, entry in placed), "den")
    A, B, C, first = np.zeros((n, n)), np.zeros((n, m)), np.zeros((p, n)), 0
    for row, column, entry in placed:
        own = slice(first, first := first + len(entry.A))
        A[own, own], B[own, column], C[row, own] = entry[:3]
    if not n:
        raise InputError("", "the system is a static gain; give one that has a state.")
    if not all(np.isfinite(each).all() for each in (A, B, C)):
        raise InputError("den", "the coefficients overflow; rescale time or the signals.")
    if p * m > 1:
        A, B, C = _minimal(A, B, C)
    return Matrices(A, B, C, np.array([[entry.d for entry in row] for row in entries]))


def _minimal(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Merge the copies of a pole that entries share: a spare unstable one is never stabilisable."""
    from scipy.linalg import matrix_balance

    balanced, (scale, _) = matrix_balance(A, permute=False, separate=True)
    a, b, c = balanced, B / scale[:, None], C * scale
    for _ in range(2):  # the reachable part, then the same of the dual; two transposes cancel
        basis = reachable_basis(a, b)
        a, b, c = (basis.T @ a @ basis).T, (c @ basis).T, (basis.T @ b).T
    return (a, b, c) if len(a) < len(A) else (A, B, C)
