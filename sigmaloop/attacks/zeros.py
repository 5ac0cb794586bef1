"""A plant's invariant zeros: motions x λᵏ, driven by u λᵏ, that no output shows.

    (λI − A) x = B u,    C x = 0

They are found on the largest subspace in which an input can hold the output at zero, which works
for any number of inputs and outputs and meets no infinite eigenvalues.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigmaloop.arrays import Array, ComplexArray

_NEGLIGIBLE = 1e-10


class Zero(NamedTuple):
    value: complex
    state: ComplexArray
    input: ComplexArray
    chosen: bool  # inputs are to spare, so every number is a zero


def fastest_zero(A: Array, B: Array, C: Array, preferred: float) -> Zero | None:
    """The zero of largest modulus, or `preferred` where every number is one."""
    from sigmaloop.theory.spectrum import balance  # SciPy stays out of the nodes

    A, units = balance(A)
    B, C = B / units[:, None], C * units
    lengths = _lengths(B)
    U, values, Vt = np.linalg.svd(B / lengths, full_matrices=False)
    kept = values > _NEGLIGIBLE
    pushes, to_input = U[:, kept], Vt[kept].T / values[kept] / lengths[:, None]
    V = _hidden_subspace(A, pushes, C)
    size = V.shape[1]
    if not size or not kept.any():
        return None
    both = np.hstack([V, pushes])
    if kernel(both).size:
        mix = np.linalg.svd(np.hstack([preferred * V - A @ V, -pushes]))[2][-1].astype(complex)
        return Zero(preferred, units * (V @ mix[:size]), to_input @ mix[size:], True)
    solution = np.linalg.lstsq(both, A @ V)[0]  # A V = V F + pushes G
    F, G = solution[:size], solution[size:]
    zeros, vectors = np.linalg.eig(F)
    # A motion that needs no input is an unobservable mode, which an attacker cannot start.
    driven = np.linalg.norm(G @ vectors, axis=0) > _NEGLIGIBLE * np.linalg.norm(A)
    if not driven.any():
        return None
    index = max(np.flatnonzero(driven), key=lambda at: (round(abs(zeros[at]), 11), zeros[at].imag))
    vector = vectors[:, index].astype(complex)
    return Zero(complex(zeros[index]), units * (V @ vector), -to_input @ G @ vector, False)


def kernel(matrix: NDArray[Any], scale: float = 1.0) -> NDArray[Any]:
    """Orthonormal columns that `matrix` shrinks to nothing, against the size `scale`."""
    _, values, Vh = np.linalg.svd(matrix)
    columns: NDArray[Any] = Vh[np.count_nonzero(values > _NEGLIGIBLE * scale) :].conj().T
    return columns


def _hidden_subspace(A: Array, pushes: Array, C: Array) -> Array:
    """The largest V in ker C with A V ⊂ V + im B."""
    V = kernel((C.T / _lengths(C.T)).T)
    while V.size:
        beyond = kernel(np.hstack([V, pushes]).T)
        staying = kernel(beyond.T @ A @ V, float(np.linalg.norm(A)))
        if staying.shape[1] == V.shape[1]:
            break
        V = V @ staying
    return V


def _lengths(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return np.where(lengths > 0, lengths, 1.0)
