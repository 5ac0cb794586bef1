"""Where a plant rests, from nothing but calls of its equations."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.words import listed
from sigmaloop.plant.slopes import Function, slopes
from sigmaloop.spec.operating_point import OperatingPoint

_AT_REST = 1e-9  # the move that the residual still calls for, as a share of the variables' sizes
_AT_REST_IN_32_BITS = 1e-6
_ROUNDING = 1e-14
_CAUTIOUS = 1 / 16  # of Newton's first step, where the whole of it led into a saturation
_ITERATIONS, _HALVINGS = 60, 30


class Equations(NamedTuple):
    """`at` takes rows of (x, u). It gives rows of what is zero at rest, followed by y."""

    at: Function
    lowest: Array  # of (x, u)
    highest: Array
    coarse: bool = False  # they work in 32 bits


def find_rest(equations: Equations, x: Array, u: Array, y: Array | None) -> OperatingPoint:
    """The equilibrium under `u`, or else the one with the outputs `y`, sought from x and u.

    Where there are many, as of a cart on a level track, it is near the guess.
    """
    n, guess = len(x), np.concatenate([x, u])
    ends = []
    for boldness in (1, _CAUTIOUS):
        point, distance = _search(equations, guess, n, y, boldness)
        if distance <= (_AT_REST_IN_32_BITS if equations.coarse else _AT_REST):
            return OperatingPoint(point[:n], point[n:], equations.at(point[None])[0, n:])
        ends.append(point)
    raise _no_rest(equations, ends[0], n, y)


def _search(
    equations: Equations, point: Array, n: int, y: Array | None, boldness: float
) -> tuple[Array, float]:
    """By Newton's method. The second result is the distance from rest that is left."""
    free = slice(n if y is None else None)
    wanted = np.zeros(n) if y is None else np.concatenate([np.zeros(n), y])

    def residual(at: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(equations.at(at[None])[0, : len(wanted)] - wanted)

    for _ in range(_ITERATIONS):
        sizes = np.where(abs(point) > _AT_REST, abs(point), 1)
        every = slopes(equations.at, point, coarse=equations.coarse)[: len(wanted)] * sizes
        error = residual(point)
        if not (np.isfinite(every).all() and np.isfinite(error).all()):
            raise InputError(
                "", f"the equations have no finite value or slope at x = {listed(point[:n])} and "
                f"u = {listed(point[n:])}; start from another operating_point.x.",
            )  # fmt: skip
        weights = 1 / np.where(every.any(axis=1), np.linalg.norm(every, axis=1), 1)
        if (distance := np.linalg.norm(weights * error)) < _ROUNDING:
            break
        move = np.zeros(len(point))
        move[free] = -np.linalg.lstsq(weights[:, None] * every[:, free], weights * error, 1e-12)[0]
        # It never lands on a bound, where the equations often have no slope.
        room = [point + 0.9 * (bound - point) for bound in (equations.lowest, equations.highest)]
        for share in boldness * 0.5 ** np.arange(_HALVINGS):
            nearer = np.clip(point + share * move * sizes, *room)
            if np.linalg.norm(weights * residual(nearer)) < distance:
                point = nearer
                break
        else:
            break
        boldness = min(1, 2 * boldness)
    return point, float(distance)


def _no_rest(equations: Equations, point: Array, n: int, y: Array | None) -> InputError:
    asked = f"under u = {listed(point[n:])}" if y is None else f"with y = {listed(y)}"
    cure = "choose another, or start the search nearer with plant.operating_point.x"
    if np.isclose(point, [equations.lowest, equations.highest], 1e-3, 1e-3).any():
        cure = "that is at a limit of the plant, so choose another"
    return InputError(
        "",
        f"no equilibrium was found {asked}. The search ended at x = {listed(point[:n])} and "
        f"u = {listed(point[n:])}; {cure}.",
    )
