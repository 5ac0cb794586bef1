"""The discrete Lyapunov and Riccati equations, solved to rounding level or not at all."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import ztrtrs

from sigmaloop.arrays import Array, ComplexArray
from sigmaloop.theory.spectrum import balance, complex_schur

# A pole nearer the unit circle than this is on it, for all that rounding lets us tell.
STABLE_RADIUS = 1 - 1e-12
ACCURACY = 1e-6


def symmetric(X: Array) -> Array:
    return (X + X.T) / 2


def slowest_pole(A: Array) -> complex:
    """The eigenvalue of largest modulus."""
    poles = np.linalg.eigvals(A)
    return complex(poles[np.abs(poles).argmax()])


def solve_lyapunov(A: Array, Q: Array) -> Array:
    """X = A X Aᵀ + Q, for a stable A and a symmetric Q.

    By back-substitution on the balanced Schur form. SciPy goes through a bilinear transform, which
    loses accuracy near −1 and does not balance.
    """
    A, scale = balance(A)
    units = np.outer(scale, scale)
    Q = Q / units
    T, Z = complex_schur(A)
    X = _substitute(T, Z, Q)
    # The Schur vectors spread the error of the large entries over the small; this takes it back.
    X += _substitute(T, Z, A @ X @ A.T + Q - X)
    return X * units


def riccati_gain(A: Array, B: Array, R: Array, X: Array) -> Array:
    """L = −(R + Bᵀ X B)⁻¹ Bᵀ X A."""
    return -solve_definite(R + B.T @ X @ B, B.T @ X @ A)


def solve_definite(S: Array, right: Array) -> Array:
    """S⁻¹·right for a positive definite S, whatever the units of its rows."""
    solution: Array = linalg.cho_solve(linalg.cho_factor(S), right)
    return solution


def solve_riccati(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """The stabilising X = Aᵀ X A − Aᵀ X B (R + Bᵀ X B)⁻¹ Bᵀ X A + Q, or None if none is found.

    No solver is trusted: each only starts Newton's method, whose result must have a small residual
    and a stable closed loop.
    """
    starts: list[Callable[[Array, Array, Array, Array], Array]]
    starts = [_doubling, linalg.solve_discrete_are, _heavier_weight]
    for start in starts:
        # ValueError covers LinAlgError, and SciPy's refusal of an overflowed matrix.
        with np.errstate(all="ignore"), warnings.catch_warnings(), suppress(ValueError):
            warnings.simplefilter("ignore", linalg.LinAlgWarning)
            X = _newton(A, B, Q, R, start(A, B, Q, R))
            if X is not None:
                return X
    return None


def _substitute(T: ComplexArray, Z: ComplexArray, Q: Array) -> Array:
    """Solve Y = T Y Tᴴ + Zᴴ Q Z from the last column to the first, and return Z Y Zᴴ."""
    n = len(T)
    Y = np.asfortranarray(Z.conj().T @ Q @ Z)
    for j in reversed(range(n)):
        known = Y[:, j] + T @ (Y[:, j + 1 :] @ T[j, j + 1 :].conj())
        system = -T[j, j].conjugate() * T
        system[np.diag_indices(n)] += 1
        Y[:, j] = ztrtrs(system, known)[0]
    return symmetric((Z @ Y @ Z.conj().T).real)


def _doubling(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The Riccati recursion after 2ᵏ steps: fast, and little troubled by scaling."""
    G, X = B @ solve_definite(R, B.T), Q
    for _ in range(60):
        solved_A, solved_G = np.hsplit(
            np.linalg.solve(np.eye(len(A)) + G @ X, np.hstack([A, G])), 2
        )
        step = symmetric(A.T @ X @ solved_A)
        A, G, X = A @ solved_A, symmetric(G + A @ solved_G @ A.T), X + step
        if not (np.abs(np.diag(step)) > 1e-15 * np.abs(np.diag(X))).any():
            break
    return X


def _heavier_weight(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """A stabilising start where Q misses an unstable mode, which doubling would leave alone."""
    _, scale = balance(A)
    reach = np.linalg.norm(B / scale[:, None] / np.sqrt(np.diag(R)))
    return _doubling(A, B, Q + np.diag((scale * reach) ** -2.0), R)


def _newton(A: Array, B: Array, Q: Array, R: Array, X: Array) -> Array | None:
    """Hewer's iteration. Near the solution its step estimates the error that is left."""
    change = previous = np.inf
    for _ in range(60):
        L = riccati_gain(A, B, R, X)
        closed = A + B @ L
        if abs(slowest_pole(closed)) >= STABLE_RADIUS:
            return None
        residual = symmetric(closed.T @ X @ closed + L.T @ R @ L + Q - X)
        if change < 1e-10 or previous <= change < ACCURACY:
            return X if _relative(residual, X) < ACCURACY else None
        step = solve_lyapunov(closed.T, residual)
        X = X + step
        previous, change = change, _relative(step, X)
    return None


def _relative(error: Array, X: Array) -> float:
    """max |error_ij| / √(X_ii X_jj), with a floor for the states whose X_ii is 0."""
    diagonal = np.abs(np.diag(X))
    size = np.sqrt(diagonal + 1e-9 * diagonal.max() + 1e-300)
    return float(np.abs(error / np.outer(size, size)).max())
