"""The discrete Lyapunov and Riccati equations, solved to rounding level or not at all."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import ztrtrs

from sigmaloop.base.arrays import Array, ComplexArray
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


def solve_lyapunov(A: Array, Q: Array, guess: Array | None = None) -> Array:
    """X = A X Aᵀ + Q, for a stable A and a positive semidefinite Q.

    By back-substitution on the Schur form, in units that give a first `guess` at X a unit diagonal:
    otherwise the Schur vectors spread the error of the large entries over the small. Refining on
    the residual would do harm instead, since a companion form magnifies its rounding without limit.
    """
    if guess is None:
        guess = solve_lyapunov(A, Q, np.eye(len(A)))
    size = _sizes(guess, floor=1e-24)
    size = 2 ** np.round(np.log2(size / size.max()))
    A, scale = balance(A * size / size[:, None])
    units = np.outer(size * scale, size * scale)
    X: Array = _substitute(*complex_schur(A), Q / units) * units
    return X


def riccati_gain(A: Array, B: Array, R: Array, X: Array) -> Array:
    """L = −(R + Bᵀ X B)⁻¹ Bᵀ X A."""
    return -solve_definite(R + B.T @ X @ B, B.T @ X @ A)


def solve_definite(S: Array, right: Array) -> Array:
    """S⁻¹·right for a positive definite S, whatever the units of its rows."""
    solution: Array = linalg.cho_solve(linalg.cho_factor(S), right)
    return solution


def solve_riccati(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array] | None:
    """The stabilising X = Aᵀ X A + Aᵀ X B L + Q with its gain L, or None if none is found."""
    X = _checked_solution(A, B, Q, R)
    if X is not None:
        return X, riccati_gain(A, B, R, X)
    # In the companion form of a quickly sampled transfer function the states are nearly equal and
    # X is nearly singular, which no scaling cures; the Schur basis separates them. Going there
    # rounds A, so the answer counts only if A's last bits do not matter to it.
    jitter = 1 + 2 * np.finfo(float).eps * np.cos(np.arange(A.size) ** 2).reshape(A.shape)
    first, second = _in_schur_basis(A, B, Q, R), _in_schur_basis(A * jitter, B, Q, R)
    if first is None or second is None or abs(slowest_pole(A + B @ first[1])) >= STABLE_RADIUS:
        return None
    return first if _relative(first[0] - second[0], first[0]) < 10 * ACCURACY else None


def _in_schur_basis(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array] | None:
    A, scale = balance(A)
    A, Z = linalg.schur(A)
    back, forth = scale[:, None] * Z, Z.T / scale
    X = _checked_solution(A, forth @ B, symmetric(back.T @ Q @ back), R)
    if X is None:
        return None
    return symmetric(forth.T @ X @ forth), riccati_gain(A, forth @ B, R, X) @ forth


def _checked_solution(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """No solver is trusted: each only starts Newton's method, whose result must have a small
    residual and a stable closed loop.
    """
    starts: list[Callable[[Array, Array, Array, Array], Array]]
    starts = [_doubling, linalg.solve_discrete_are, _heavier_weight, _dearer_input]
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
    system, diagonal = T.copy(order="F"), np.diag(T)
    for j in reversed(range(n)):
        known = Y[:, j] + T @ (Y[:, j + 1 :] @ T[j, j + 1 :].conj())
        # (I − t T) y = known, divided by −t so that only the diagonal changes between columns.
        if abs(t := diagonal[j].conjugate()) > 1e-50:
            np.fill_diagonal(system, diagonal - 1 / t)
            known = ztrtrs(system, known)[0] / -t
        Y[:, j] = known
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


def _dearer_input(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """A stabilising start where R is singular, which doubling cannot take."""
    sizes = np.diag(B.T @ Q @ B)
    return _doubling(A, B, Q, R + np.diag(np.where(sizes > 0, sizes, 1)))


def _newton(A: Array, B: Array, Q: Array, R: Array, X: Array) -> Array | None:
    """Hewer's iteration. Near the solution its step estimates the error that is left."""
    change = previous = np.inf
    for _ in range(60):
        L = riccati_gain(A, B, R, X)
        closed, cost = A + B @ L, symmetric(Q + L.T @ R @ L)
        if abs(slowest_pole(closed)) >= STABLE_RADIUS:
            return None
        if change < 1e-10 or previous <= change < ACCURACY:
            return X if _relative(closed.T @ X @ closed + cost - X, X) < ACCURACY else None
        X, last = solve_lyapunov(closed.T, cost, X), X
        previous, change = change, _relative(X - last, X)
    return None


def _sizes(X: Array, floor: float) -> Array:
    """√X_ii, kept above a share of the largest for the states whose X_ii is 0."""
    diagonal = np.abs(np.diag(X))
    sizes: Array = np.sqrt(diagonal + floor * diagonal.max() + 1e-300)
    return sizes


def _relative(error: Array, X: Array) -> float:
    """max |error_ij| / √(X_ii X_jj)."""
    size = _sizes(X, floor=1e-9)
    return float(np.abs(error / np.outer(size, size)).max())
