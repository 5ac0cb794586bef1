"""Where a plant rests, and its slopes there, from nothing but calls of its equations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.words import listed
from sigmaloop.spec.operating_point import OperatingPoint

_STEPS = 10.0 ** np.arange(-2, -9, -1)  # shares of a variable's size, tried in turn for a slope
_AGREEMENT = 1e-9
_AT_REST = 1e-9  # the move that the residual still calls for, as a share of the variables' sizes
_ROUNDING = 1e-14
_ITERATIONS, _HALVINGS = 60, 30


class Equations(NamedTuple):
    """`at` takes rows of (x, u). It gives rows of what is zero at rest, followed by y."""

    at: Callable[[Array], Array]
    lowest: Array  # of (x, u)
    highest: Array


def slopes(function: Callable[[Array], Array], point: Array) -> Array:
    """The Jacobian, by differences of order 4. Each takes the longest step that the next confirms.

    No one step would do, since nothing tells the scale of a variable that rests at zero.
    """
    columns = []
    for index, size in enumerate(np.maximum(abs(point), 1)):
        # Powers of two, so that adding one to the variable is nearly exact.
        steps = np.exp2(np.round(np.log2(size * _STEPS)))
        points = np.tile(point, (4 * len(steps), 1))
        points[:, index] += np.outer([1, -1, 2, -2], steps).ravel()
        with np.errstate(all="ignore"):
            up, down, far_up, far_down = function(points).reshape(4, len(steps), -1)
            estimates = (8 * (up - down) - (far_up - far_down)) / (12 * steps[:, None])
            doubt = abs(np.diff(estimates, axis=0))
            sure = doubt <= _AGREEMENT * abs(estimates[1:])
        best = np.where(
            sure.any(axis=0), sure.argmax(axis=0), np.nan_to_num(doubt, nan=np.inf).argmin(axis=0)
        )
        columns.append(estimates[best + 1, np.arange(len(best))])
    return np.array(columns).T


def find_rest(equations: Equations, x: Array, u: Array, y: Array | None) -> OperatingPoint:
    """The equilibrium under `u`, or else the one with the outputs `y`, sought from x and u.

    Where there are many, as of a cart on a level track, it is near the guess.
    """
    n, point = len(x), np.concatenate([x, u])
    free = slice(n if y is None else None)
    wanted = np.zeros(n) if y is None else np.concatenate([np.zeros(n), y])

    def residual(at: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(equations.at(at[None])[0, : len(wanted)] - wanted)

    for _ in range(_ITERATIONS):
        sizes = np.where(abs(point) > _AT_REST, abs(point), 1)
        every, error = slopes(equations.at, point)[: len(wanted)] * sizes, residual(point)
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
        for share in 0.5 ** np.arange(_HALVINGS):
            nearer = np.clip(point + share * move * sizes, *room)
            if np.linalg.norm(weights * residual(nearer)) < distance:
                point = nearer
                break
        else:
            break
    if distance > _AT_REST:
        raise _no_rest(equations, point, n, y)
    return OperatingPoint(point[:n], point[n:], equations.at(point[None])[0, n:])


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
