"""Checking state-space matrices, and bringing them to the form x⁺ = A x + B u, y = C x."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_SIGNALS, MAX_STATES
from sigmaloop.base.matrices import Shape, as_matrix

# Past this condition number E⁻¹A keeps fewer than four correct digits.
_SINGULAR_CONDITION = 1e12


class Matrices(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


def checked_matrices(A: object, B: object, C: object, D: object) -> Matrices:
    """A, B, C and D as arrays of matching sizes. B = None means no input, and D = None zero."""
    A = _bounded_matrix(A, "A", (None, None))
    n = len(A)
    if A.shape != (n, n):
        raise InputError("A", f"is {n}×{A.shape[1]} but must be square.")
    B = np.zeros((n, 0)) if B is None else _bounded_matrix(B, "B", (n, None))
    if C is None:
        raise InputError("C", "is missing; give the output matrix, with a row for each sensor.")
    C = _bounded_matrix(C, "C", (None, n))
    m, p = B.shape[1], len(C)
    if p == 0:
        raise InputError("C", "is empty; give it a row for each sensor.")
    check_count(m, "B", "inputs", MAX_SIGNALS)
    check_count(p, "C", "outputs", MAX_SIGNALS)
    if D is None or _is_zero(D):
        return Matrices(A, B, C, np.zeros((p, m)))
    return Matrices(A, B, C, _bounded_matrix(D, "D", (p, m)))


def check_count(count: int, key: str, what: str, limit: int) -> None:
    if count > limit:
        raise InputError(
            key, f"has {count:,} {what}, over the limit of {limit:,}; reduce the model first."
        )


def check_states(count: int, key: str) -> None:
    check_count(count, key, "states", MAX_STATES)


def zero_order_hold(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """The exact sampled model, from exp([A B; 0 0] dt), which needs no inverse of A."""
    from scipy.linalg import expm

    n, m = B.shape
    # A huge B would force needless squarings and cost A its digits. Powers of two scale exactly.
    scale = np.ldexp(1.0, np.frexp(np.abs(B).max(axis=0))[1] - 1)
    with np.errstate(all="ignore"):
        generator = np.pad(np.hstack([A, B / scale]) * dt, ((0, m), (0, 0)))
        step = expm(generator) if np.isfinite(generator).all() else generator
        A, B = step[:n, :n], step[:n, n:] * scale
    if not (np.isfinite(A).all() and np.isfinite(B).all()):
        raise InputError("dt", f"the plant overflows within one step of {dt:g}; sample faster.")
    return A, B


def hold_input(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array]:
    """The model of y = C x + D u⁻, whose state is x followed by the previous input u⁻."""
    n, m = B.shape
    check_count(n + m, "A", "states with the delayed inputs", MAX_STATES)
    return np.pad(A, (0, m)), np.vstack([B, np.eye(m)]), np.hstack([C, D])


def solve_descriptor(E: object, A: Array, B: Array) -> tuple[Array, Array]:
    """E⁻¹A and E⁻¹B, for a model E ẋ = A x + B u. A single number E is that multiple of I."""
    n = len(A)
    if isinstance(E, int | float):
        E = as_matrix(E, "E") * np.eye(n)
    E = _bounded_matrix(E, "E", (n, n))
    # Equilibrate, so that a mass matrix in mixed units does not pass for singular.
    rows = np.abs(E).max(axis=1, keepdims=True)
    if rows.all() and E.any(axis=0).all():
        balanced = E / rows
        if np.linalg.cond(balanced / np.abs(balanced).max(axis=0)) < _SINGULAR_CONDITION:
            solved = np.linalg.solve(balanced, np.hstack([A, B]) / rows).astype(np.float64)
            return solved[:, :n], solved[:, n:]
    raise InputError(
        "E",
        "is singular, so the model has algebraic equations; eliminate them first "
        "(dss2ss in MATLAB).",
    )


def _bounded_matrix(value: object, key: str, shape: Shape) -> Array:
    # Arrays are measured first, so that a large sparse one is never made dense.
    check_count(max(getattr(value, "shape", ()), default=0), key, "rows or columns", MAX_STATES)
    if isinstance(value, list | tuple):
        check_count(len(value), key, "rows", MAX_STATES)
    matrix = as_matrix(value, key, shape)
    check_count(max(matrix.shape), key, "rows or columns", MAX_STATES)
    return matrix


def _is_zero(D: object) -> bool:
    """As in MATLAB, a zero or empty D need not have the right size."""
    for shape in ((None, None), (1, None)):
        try:
            return not _bounded_matrix(D, "D", shape).any()
        except InputError:
            continue  # reported when D is read with its true shape
    return False
