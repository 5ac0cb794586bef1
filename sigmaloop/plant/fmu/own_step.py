"""Does an FMU move as its linear model says?

Its derivatives may be right while its solver is not. OpenModelica's default export takes one Euler
step in each call, however long that is.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import RunError
from sigmaloop.plant.nonlinear.substeps import MOST_SUBSTEPS

STEPS = 16
_PUSHES = (1e-2, 1e-4)  # of an input's size: above the solver's noise, and within the linear range
_NEAR, _SETTLED = 0.02, 0.005  # of the largest move
_FAINT = 1e-3  # of an output's value; a move below that is lost in a solver's tolerance
_MOST_GROWTH = 10  # of an unstable mode, before the FMU would leave the linear range

# From rows of constant inputs and a number of substeps, to outputs by (row, step, output).
Respond = Callable[[Array, int], Array]


class Departure(NamedTuple):
    share: float  # of the model's largest move
    output: int
    substeps: int | None  # so many settle the FMU's own answer; None if its solver is not the cause


def departure(
    respond: Respond, A: Array, B: Array, C: Array, u: Array, y: Array, substeps: int, *,
    finer: bool,
) -> Departure | None:  # fmt: skip
    """None if the FMU answers a small step of each input as the discrete A, B and C do.

    `u` and `y` are the operating point. `finer` is whether it can take shorter steps.
    """
    expected = _step_response(A, B, C) * np.maximum(abs(u), 1)[:, None, None]
    sizes = abs(expected).max(axis=(0, 1))
    sizes = np.maximum(sizes, _FAINT * abs(y) + 1e-9 * sizes.max() + 1e-300)

    def gaps(one: Array, other: Array) -> Array:
        with np.errstate(all="ignore"):
            shares = abs(one - other).max(axis=(0, 1)) / sizes
        return np.where(np.isnan(shares), np.inf, shares)

    def answer(push: float, substeps: int) -> Array:
        """The difference of two runs needs no equilibrium, and has no error of second order."""
        moves = np.diag(push * np.maximum(abs(u), 1))
        up, down = np.split(respond(np.vstack([u + moves, u - moves]), substeps), 2)
        with np.errstate(all="ignore"):
            return np.asarray((up - down)[:, : expected.shape[1]] / (2 * push))

    answers = []
    for push in _PUSHES:
        answers.append((push, first := answer(push, substeps)))
        if gaps(first, expected).max() <= _NEAR:
            return None
    push, first = min(answers, key=lambda each: gaps(each[1], expected).max())
    coarse, cure = first, None
    with contextlib.suppress(RunError):  # it departs, even if it fails in shorter steps
        while finer and (substeps := 2 * substeps) <= MOST_SUBSTEPS:
            if gaps(coarse, fine := answer(push, substeps)).max() <= _SETTLED:
                helps = gaps(fine, expected).max() <= _NEAR or gaps(first, fine).max() > _NEAR
                cure = substeps if helps else None
                break
            coarse = fine
    shares = gaps(first, expected)
    return Departure(float(shares.max()), int(shares.argmax()), cure)


def _step_response(A: Array, B: Array, C: Array) -> Array:
    """By (input, step, output)."""
    radius, x = abs(np.linalg.eigvals(A)).max(), B
    rows: list[Array] = []
    while len(rows) < 2 or (len(rows) < STEPS and radius ** len(rows) < _MOST_GROWTH):
        rows.append(C @ x)
        x = A @ x + B
    return np.array(rows).transpose(2, 0, 1)
