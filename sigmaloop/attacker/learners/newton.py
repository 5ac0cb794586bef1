"""Newton's method on many small non-convex problems at once, each stopping on its own."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array, Counts, Mask, apply_each, choose

MAX_ITERATIONS = 100
MAX_HALVINGS = 30
FLAT = 1e-10  # a curvature this small against the largest counts as none
# Convergence is quadratic, so a last step of this relative size leaves only rounding.
LAST_STEP = 1e-7
# A promised gain this small, against the cost, is too near rounding for a line search to judge.
UNRESOLVED_GAIN = 1e-10

_SUFFICIENT = 0.1  # the share of its promised gain that a step must deliver
_CLEARLY_DEFINITE = 1e8  # a condition number
_ROWS_AT_ONCE = 8192  # few enough to stay in the processor's cache
_FEW_ROWS = 512


class Objective(Protocol):
    """One smooth function a trial. Row i of `points` belongs to trial `trials[i]`."""

    def cost(self, points: Array, trials: Counts) -> Array: ...

    def derivatives(self, points: Array, trials: Counts) -> tuple[Array, Array]:
        """The gradient and the Hessian."""


@dataclass(frozen=True)
class Minima:
    """Where each start ended, as (starts, trials, ...). The cost is inf where the search failed."""

    points: Array
    costs: Array
    isolated: Mask  # converged, with the cost rising in every direction

    def best(self) -> tuple[Array, Mask]:
        """Each trial's lowest point, and whether it is isolated.

        A tie goes to the earliest start, so that rounding never decides between equal minima.
        """
        lowest = self.costs.min(axis=0)
        start = (self.costs <= lowest + 1e-9 * (1 + np.abs(lowest))).argmax(axis=0)
        trials = np.arange(len(start))
        return self.points[start, trials], self.isolated[start, trials]


def minimise(objective: Objective, starts: Array) -> Minima:
    """Descend from `starts`, (starts, trials, unknowns), for at most MAX_ITERATIONS steps."""
    shape, size = starts.shape[:2], starts.shape[2]
    points = np.array(starts.reshape(-1, size), order=stacks.layout(shape[0] * shape[1], size))
    trials = np.tile(np.arange(shape[1]), shape[0])
    costs = objective.cost(points, trials)
    isolated = np.zeros(len(points), np.bool_)
    active = np.flatnonzero(np.isfinite(costs))
    for _ in range(MAX_ITERATIONS):
        if not len(active):
            break
        unfinished = []
        for rows in np.array_split(active, -(-len(active) // _ROWS_AT_ONCE)):
            found = _iterate(objective, stacks.take(points, rows), costs[rows], trials[rows])
            points[rows], costs[rows], isolated[rows], going_on = found
            unfinished.append(rows[going_on])
        active = np.concatenate(unfinished)
    costs = np.where(np.isfinite(costs), costs, np.inf)
    return Minima(points.reshape(starts.shape), costs.reshape(shape), isolated.reshape(shape))


def _iterate(
    objective: Objective, points: Array, costs: Array, trials: Counts
) -> tuple[Array, Array, Mask, Mask]:
    """The next points and their costs, which are isolated minima, and which searches go on."""
    gradient, hessian = objective.derivatives(points, trials)
    step, convex = _newton_step(gradient, hessian)
    length = np.linalg.norm(step, axis=1) / np.linalg.norm(points, axis=1)
    # Far from a minimum the quadratic model means little: move by at most the point's size.
    step /= np.maximum(length, 1)[:, None]
    gain = -np.einsum("ti,ti->t", gradient, step)
    unresolved = gain < UNRESOLVED_GAIN * (1 + np.abs(costs))
    converged = length < LAST_STEP
    trusted = convex & (length < 1e-3) & (unresolved | converged)

    tried = points + step
    lower = objective.cost(tried, trials)
    moved = np.isfinite(length) & (trusted | (lower < costs - _SUFFICIENT * gain))
    searching, halvings = np.flatnonzero(np.isfinite(length) & ~moved), 1
    while len(searching) and halvings < MAX_HALVINGS:
        # A call has a fixed cost, so a few searches try many shorter steps at once.
        count = min(MAX_HALVINGS - halvings, max(1, _FEW_ROWS // len(searching)))
        rows = np.tile(searching, count)
        fraction = np.repeat(0.5 ** np.arange(halvings, halvings + count), len(searching))
        shorter = stacks.take(points, rows) + fraction[:, None] * stacks.take(step, rows)
        cost = objective.cost(shorter, trials[rows])
        enough = (cost < costs[rows] - _SUFFICIENT * fraction * gain[rows]).reshape(count, -1)
        found = enough.any(axis=0)
        longest = (enough.argmax(axis=0) * len(searching) + np.arange(len(searching)))[found]
        done, searching, halvings = searching[found], searching[~found], halvings + count
        tried[done], lower[done], moved[done] = shorter[longest], cost[longest], True
    points, costs = choose(moved, tried, points), np.where(moved, lower, costs)
    return points, costs, converged & convex, moved & ~converged


def _newton_step(gradient: Array, hessian: Array) -> tuple[Array, Mask]:
    """−|H|⁻¹ g, which leads away from saddles, and whether H is positive definite."""
    if stacks.layout(*hessian.shape) == "C":
        return _step_by_eigenvalues(gradient, hessian)
    # Where H is clearly definite |H| = H, and Cholesky's factor is many times cheaper.
    T = stacks.inverse_cholesky(hessian)
    step = -apply_each(T.mT, apply_each(T, gradient))
    convex = np.einsum("tii->t", hessian) * stacks.frobenius(T) ** 2 < _CLEARLY_DEFINITE
    if len(others := np.flatnonzero(~convex)):
        step[others], convex[others] = _step_by_eigenvalues(gradient[others], hessian[others])
    return step, convex


def _step_by_eigenvalues(gradient: Array, hessian: Array) -> tuple[Array, Mask]:
    curvatures, axes = stacks.symmetric_eigen(hessian)
    flat = FLAT * np.maximum(-curvatures[:, 0], curvatures[:, -1])
    slopes = np.einsum("tij,ti->tj", axes, gradient)
    step = -np.einsum("tij,tj->ti", axes, slopes / np.maximum(abs(curvatures), flat[:, None]))
    return step, curvatures[:, 0] > flat
