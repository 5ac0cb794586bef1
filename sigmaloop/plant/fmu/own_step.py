"""Does an FMU move as its linear model says?

Its derivatives may be right while its solver is not. OpenModelica's default export takes one Euler
step in each call, however long that is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.plant.nonlinear.substeps import MOST_SUBSTEPS

STEPS = 16
_PUSHES = (1e-2, 1e-4)  # of an input's size: above the solver's noise, and within the linear range
_NEAR, _SETTLED = 0.02, 0.005  # of the largest move
_MOST_GROWTH = 10  # of an unstable mode, before the FMU would leave the linear range

# From rows of constant inputs and a number of substeps, to outputs by (row, step, output).
Respond = Callable[[Array, int], Array]


class Departure(NamedTuple):
    share: float  # of the model's largest move
    output: int
    substeps: int | None  # so many settle the FMU's own answer; None if its solver is not the cause


def departure(
    respond: Respond, A: Array, B: Array, C: Array, u: Array, substeps: int, *, finer: bool
) -> Departure | None:
    """None if the FMU answers a small step of each input as the discrete A, B and C do.

    `finer` is whether it can take shorter steps.
    """
    expected = _step_response(A, B, C)

    def answer(push: float, substeps: int) -> Array:
        """The difference of two runs needs no equilibrium, and has no error of second order."""
        moves = np.diag(push * np.maximum(abs(u), 1))
        up, down = np.split(respond(np.vstack([u + moves, u - moves]), substeps), 2)
        with np.errstate(all="ignore"):
            return np.asarray((up - down)[:, : expected.shape[1]] / (2 * push))

    expected *= np.maximum(abs(u), 1)[:, None, None]
    answers: dict[float, Array] = {}
    for push in _PUSHES:
        answers[push] = answer(push, substeps)
        if _gaps(answers[push], expected).max() <= _NEAR:
            return None
    push = min(answers, key=lambda each: _gaps(answers[each], expected).max())
    gaps, coarse, cure = _gaps(answers[push], expected), answers[push], None
    while finer and (substeps := 2 * substeps) <= MOST_SUBSTEPS:
        fine = answer(push, substeps)
        if _gaps(coarse, fine).max() <= _SETTLED:
            mended = _gaps(fine, expected).max() <= _NEAR
            cure = substeps if mended or _gaps(answers[push], fine).max() > _NEAR else None
            break
        coarse = fine
    return Departure(float(gaps.max()), int(gaps.argmax()), cure)


def _step_response(A: Array, B: Array, C: Array) -> Array:
    """By (input, step, output)."""
    radius, x = abs(np.linalg.eigvals(A)).max(), B
    rows: list[Array] = []
    while len(rows) < 2 or (len(rows) < STEPS and radius ** len(rows) < _MOST_GROWTH):
        rows.append(C @ x)
        x = A @ x + B
    return np.array(rows).transpose(2, 0, 1)


def _gaps(found: Array, expected: Array) -> Array:
    """For each output. One that the model says no input moves has no scale, and passes."""
    size = abs(expected).max(axis=(0, 1))
    with np.errstate(all="ignore"):
        gaps = abs(found - expected).max(axis=(0, 1)) / np.where(size > 0, size, np.inf)
    return np.asarray(np.nan_to_num(gaps, nan=np.inf, posinf=np.inf))
