"""python-control and scipy.signal systems, known by their attributes: neither is imported."""

from typing import Any

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_matrix
from sigmaloop.plant.timebase import UNSPECIFIED
from sigmaloop.spec.component import Table

# A direction this much weaker than the matrix that produced it is rounding error.
_RANK_TOLERANCE = 1e-11


def is_system(value: object) -> bool:
    return hasattr(value, "dt") and not hasattr(value, "__array__")


def system_keys(system: Any) -> Table:
    """A, B, C, D, the sample time Ts as MATLAB writes it, and the signals' names or None."""
    if hasattr(system, "A"):
        matrices = (system.A, system.B, system.C, getattr(system, "D", None))
    elif hasattr(system, "num") and isinstance(system.num, list):
        matrices = _realise(system.num, system.den)
    elif hasattr(system, "zeros") and hasattr(system, "gain"):
        matrices = _realise([[system.gain * np.poly(system.zeros)]], [[np.poly(system.poles)]])
    elif hasattr(system, "num"):
        numerators = np.atleast_2d(system.num)  # scipy.signal: one input, a row for each output
        matrices = _realise([[row] for row in numerators], [[system.den]] * len(numerators))
    else:
        raise InputError(
            "",
            f"a {type(system).__name__} is not a linear model; "
            "give a state-space system or a transfer function.",
        )
    if 0 in np.shape(matrices[0]):
        raise InputError("", "the system is a static gain; give one that has a state.")
    return dict(zip("ABCD", matrices, strict=True)) | {
        "Ts": _sample_time(system),
        "states": _names(system, "state_labels", "x"),
        "inputs": _names(system, "input_labels", "u"),
        "outputs": _names(system, "output_labels", "y"),
    }


def _sample_time(system: Any) -> float | None:
    if system.dt is None:
        # None means "either" to python-control, and "continuous" to scipy.signal.
        return 0.0 if type(system).__module__.startswith("scipy.") else None
    return UNSPECIFIED if system.dt is True else float(system.dt)


def _names(system: object, attribute: str, symbol: str) -> list[str] | None:
    names = list(getattr(system, attribute, None) or ())
    return None if names == [f"{symbol}[{index}]" for index in range(len(names))] else names


def _realise(numerators: Any, denominators: Any) -> tuple[Array, Array, Array, Array]:
    """A state-space model of a matrix of transfer functions."""
    p, m = len(numerators), len(numerators[0])
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), np.zeros((p, m))
    for row, column in np.ndindex(p, m):
        block, weights, D[row, column] = _companion(
            numerators[row][column], denominators[row][column]
        )
        if not weights.any():
            continue
        n, order = len(A), len(block)
        A = np.pad(A, (0, order))
        B = np.pad(B, ((0, order), (0, 0)))
        C = np.pad(C, ((0, 0), (0, order)))
        A[n:, n:], B[n, column], C[row, n:] = block, 1, weights
    if p * m > 1 and len(A):
        A, B, C = _minimal(A, B, C)
    return A, B, C, D


def _companion(numerator: object, denominator: object) -> tuple[Array, Array, float]:
    """A, the row C and D of the controller canonical form, whose B is the first unit vector."""
    top = np.trim_zeros(as_matrix(numerator, "", (1, None))[0], "f")
    bottom = np.trim_zeros(as_matrix(denominator, "", (1, None))[0], "f")
    if len(top) > len(bottom):
        raise InputError("", "the transfer function has more zeros than poles; give a proper one.")
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    A = np.eye(len(bottom) - 1, k=-1)
    A[:1] = -bottom[1:]
    return A, top[1:] - top[0] * bottom[1:], float(top[0])


def _minimal(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Merge the copies of a pole that entries share: a spare unstable one is never stabilisable."""
    from scipy.linalg import matrix_balance

    balanced, (scale, _) = matrix_balance(A, permute=False, separate=True)
    a, b, c = balanced, B / scale[:, None], C * scale
    for _ in range(2):  # the reachable part, then the same of the dual; two transposes cancel
        basis = _reachable(a, b)
        a, b, c = (basis.T @ a @ basis).T, (c @ basis).T, (basis.T @ b).T
    return (a, b, c) if len(a) < len(A) else (A, B, C)


def _reachable(A: Array, B: Array) -> Array:
    """An orthonormal basis of the span of B, AB, A²B, …"""
    basis = np.zeros((len(A), 0))
    lengths = np.linalg.norm(B, axis=0)
    fresh, size = B / np.where(lengths > 0, lengths, 1), 1.0
    while fresh.shape[1] and basis.shape[1] < len(A):
        for _ in range(2):  # one pass of Gram–Schmidt loses orthogonality
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, strengths, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, strengths > _RANK_TOLERANCE * size]
        basis = np.hstack([basis, directions])
        fresh, size = A @ directions, float(np.linalg.norm(A, 2))
    return basis
