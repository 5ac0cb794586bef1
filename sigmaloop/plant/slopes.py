"""The slopes of equations from nothing but calls of them, and where they have none."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array

Function = Callable[[Array], Array]  # from rows to rows

_STEPS = 10.0 ** np.arange(-2, -9, -1)  # shares of a variable's size, tried in turn for a slope
_STEPS_IN_32_BITS = 3  # shorter ones would be lost in rounding
_AGREEMENT = 1e-9
_SAME_SLOPE = 0.02


class Kink(NamedTuple):
    row: int
    column: int
    below: float  # the slopes on each side; infinite for a jump, and NaN where there is no value
    above: float


def slopes(function: Function, point: Array, *, coarse: bool = False) -> Array:
    """The Jacobian, by differences of order 4. Each takes the longest step that the next confirms.

    No one step would do, since nothing tells the scale of a variable that rests at zero.
    `coarse` is for a function that works in 32 bits.
    """
    columns = []
    for steps, (up, down, far_up, far_down) in _nudged(function, point, coarse):
        with np.errstate(all="ignore"):
            estimates = (8 * (up - down) - (far_up - far_down)) / (12 * steps)
            doubt = abs(np.diff(estimates, axis=0))
            sure = doubt <= _AGREEMENT * abs(estimates[1:])
        best = np.where(
            sure.any(axis=0), sure.argmax(axis=0), np.nan_to_num(doubt, nan=np.inf).argmin(axis=0)
        )
        columns.append(estimates[best + 1, np.arange(len(best))])
    return np.array(columns).T


def kinks(function: Function, point: Array, taken: Array, *, coarse: bool = False) -> list[Kink]:
    """Where the slopes on the two sides do not both bear out the one that was `taken`."""
    here, found = function(point[None])[0], []
    terms = abs(here) + abs(taken) @ abs(point)
    rounding = 16 * np.finfo(np.float32 if coarse else float).eps * terms
    for column, (steps, (up, down, far_up, far_down)) in enumerate(
        _nudged(function, point, coarse)
    ):
        with np.errstate(all="ignore"):
            # Of order 2, and shaped (side, step, row).
            sides = np.array([3 * here - 4 * down + far_down, 4 * up - far_up - 3 * here])
            sides /= 2 * steps
            # The secant gives a scale to a slope of zero, such as that of v·|v| at rest.
            secant = np.nan_to_num(np.minimum(abs(up - here), abs(down - here))[0] / steps[0])
            allowed = _SAME_SLOPE * np.maximum(abs(taken[:, column]), secant) + rounding / steps
            agree = (abs(sides - taken[:, column]) <= allowed).all(axis=0)
            # A staircase, or a dead band too narrow to matter, is flat only at the short steps.
            straight = np.ptp(sides[:, :2], axis=(0, 1)) < _SAME_SLOPE * abs(sides[0, 0])
        # By chance one step can agree across a jump. Two cannot.
        confirmed = (agree[1:] & agree[:-1]).any(axis=0) & (agree[1] | ~straight)
        for row in np.flatnonzero(~confirmed):
            below, above = (_limit(side[:, row]) for side in sides)
            found.append(Kink(int(row), column, below, above))
    return found


def _nudged(function: Function, point: Array, coarse: bool) -> Iterator[tuple[Array, Array]]:
    """For each variable its steps, and the values at 1, −1, 2 and −2 times each of them."""
    for index, size in enumerate(np.maximum(abs(point), 1)):
        # Powers of two, so that adding one to the variable is nearly exact.
        steps = np.exp2(np.round(np.log2(size * _STEPS[: _STEPS_IN_32_BITS if coarse else None])))
        points = np.tile(point, (4 * len(steps), 1))
        points[:, index] += np.outer([1, -1, 2, -2], steps).ravel()
        with np.errstate(all="ignore"):
            values = function(points).reshape(4, len(steps), -1)
        yield steps[:, None], values


def _limit(by_step: Array) -> float:
    """Of a one-sided slope, as the step shrinks."""
    longest, longer, shorter, *_ = by_step
    if abs(longest - longer) < _SAME_SLOPE * abs(longer):
        return float(longer)
    return float(np.inf if abs(shorter) > 2 * abs(longer) > 0 else shorter + 0.0)
