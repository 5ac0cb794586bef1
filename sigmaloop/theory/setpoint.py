"""The equilibrium that holds the outputs at a set-point."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sigmaloop.base.arrays import Array, square_root
from sigmaloop.base.errors import InputError
from sigmaloop.base.words import listed
from sigmaloop.spec.control import Target
from sigmaloop.spec.operating_point import OperatingPoint

KEY = "controller.setpoint"
TOLERANCE = 1e-9

RestAt = Callable[[Array], tuple[Array, Array]]  # from a set-point to its x and u


class Change(NamedTuple):
    step: int
    setpoint: tuple[float, ...]
    key: str  # under which the scenario gives it


def schedule(
    first: Target, changes: Sequence[Change], rest_at: RestAt, L: Array
) -> tuple[Target, ...]:
    """With state feedback the feedforward follows the set-point. A controller that acts on the
    error alone keeps the first one, as a PI loop keeps its bias.
    """
    targets = [first]
    for step, setpoint, key in sorted(changes, key=lambda change: change.step):
        try:
            x, u = rest_at(y := np.array(setpoint))
        except InputError as error:
            raise InputError(key, error.problem) from None
        targets.append(Target(step, x, u, y, u - L @ x if L.any() else first.feedforward))
    return tuple(targets)


def equilibrium(
    A: Array, B: Array, C: Array, setpoint: Array, input_weight: Array, u_min: Array, u_max: Array,
    point: OperatingPoint,
) -> tuple[Array, Array]:  # fmt: skip
    """x and u with x = A x + B u and C x = setpoint, as deviations from `point`.

    Where several u would do, it is the one of least uᵀ·input_weight·u or, if that one breaks the
    limits, the one nearest to it that keeps them.
    """
    n, m = B.shape
    setpoint, low, high = setpoint - point.y, u_min - point.u, u_max - point.u
    rest = np.hstack([A - np.eye(n), B])
    # An integrator computed as 1 ± ε is still an integrator; scaling must not magnify the ε.
    rest[np.diag_indices(n)] *= np.abs(np.diag(rest)) > 8 * np.finfo(float).eps
    system = np.vstack([rest, np.hstack([C, np.zeros((len(C), m))])])
    rows, columns = _equilibrate(system)
    system = system * rows[:, None] * columns
    wanted = setpoint * rows[n:]

    equilibria = linalg.null_space(system[:n], rcond=1e-13)
    U, values, Vh = np.linalg.svd(system[n:] @ equilibria)
    rank = int((values > TOLERANCE).sum())
    if np.linalg.norm(U[:, rank:].T @ wanted) > TOLERANCE * np.linalg.norm(wanted):
        raise _unreachable(setpoint, U[:, :rank] / rows[n:, None], point.y)
    equilibria = equilibria * columns[:, None]
    target = equilibria @ Vh[:rank].T @ (U[:, :rank].T @ wanted / values[:rank])
    free = equilibria @ Vh[rank:].T
    if m and free.size:
        root = square_root(input_weight).T
        target -= free @ np.linalg.lstsq(root @ free[n:], root @ target[n:])[0]
        if _breaks(target[n:], low, high):
            target += free @ _into_limits(target[n:], free[n:], low, high)
    target += np.concatenate([point.x, point.u])
    if _breaks(target[n:], u_min, u_max):
        raise InputError(
            KEY,
            f"holding it takes the input {listed(target[n:])}, outside the limits "
            f"{listed(u_min)} to {listed(u_max)}; move the set-point or widen the limits.",
        )
    return target[:n], np.clip(target[n:], u_min, u_max)


def _equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Row and column factors that take out the units (Sinkhorn's iteration on the squares)."""
    squares = matrix**2
    rows, columns = np.ones(len(matrix)), np.ones(matrix.shape[1])
    for _ in range(30):
        sums = rows * (squares @ columns)
        rows /= np.sqrt(np.where(sums > 0, sums, 1))
        sums = (rows @ squares) * columns
        columns /= np.sqrt(np.where(sums > 0, sums, 1))
    return np.sqrt(rows), np.sqrt(columns)


def _breaks(u: Array, u_min: Array, u_max: Array) -> bool:
    slack = TOLERANCE * np.abs(u).max(initial=0)
    return bool(((u < u_min - slack) | (u > u_max + slack)).any())


def _into_limits(u: Array, free: Array, u_min: Array, u_max: Array) -> Array:
    """t that brings u + free·t within the limits at the least ‖free·t‖₁, or 0 if none does."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    m, k = free.shape
    size, lengths = np.abs(u).max() or 1.0, np.linalg.norm(free, axis=0)
    lengths = np.where(lengths > 0, lengths, 1)
    # free·t = up − down, each non-negative and bounded by the room on its side.
    low, high = (u_min - u) / size, (u_max - u) / size
    up = np.maximum(np.column_stack([low, high]), 0)
    down = np.maximum(np.column_stack([-high, -low]), 0)
    result = linprog(
        np.r_[np.zeros(k), np.ones(2 * m)],
        A_eq=np.hstack([free / lengths, -np.eye(m), np.eye(m)]),
        b_eq=np.zeros(m),
        bounds=np.vstack([np.tile([-np.inf, np.inf], (k, 1)), up, down]),
    )
    return np.asarray(result.x[:k] * size / lengths) if result.success else np.zeros(k)


def _unreachable(setpoint: Array, reachable: Array, origin: Array) -> InputError:
    if not reachable.size:
        return InputError(
            KEY,
            "every equilibrium of this plant has zero output (it has no input, or a zero at "
            "z = 1), so no other can be held; leave the set-point out.",
        )
    nearest = reachable @ np.linalg.lstsq(reachable, setpoint)[0]
    nearest[np.abs(nearest) < 1e-13 * np.abs(setpoint).max()] = 0
    return InputError(
        KEY,
        f"no equilibrium has these outputs, because the plant can hold only {reachable.shape[1]} "
        f"of its {len(setpoint)} outputs independently; the nearest set-point that it can hold "
        f"is {listed(nearest + origin, 12, len(origin))}.",
    )
