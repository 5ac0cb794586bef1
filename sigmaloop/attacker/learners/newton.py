"""Newton's method on many small non-convex problems at once, each stopping on its own."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sigmaloop.attacker.learners.slices import symmetric_eigen
from sigmaloop.base.arrays import Array, Counts, Mask

MAX_ITERATIONS = 100
MAX_HALVINGS = 30
FLAT = 1e-10  # a curvature this small against the largest counts as none
# Convergence is quadratic, so a last step of this relative size leaves only rounding.
LAST_STEP = 1e-7
# A promised gain this small, against the cost, is too near rounding for a line search to judge.
UNRESOLVED_GAIN = 1e-10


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
    """Descend from `starts`, (starts, trials, unknowns), for at most MAX_ITERATIONS steps.

    The step is −|H|⁻¹ g: with the Hessian's eigenvalues made positive it leads away from saddles.
    """
    shape = starts.shape[:2]
    points = starts.reshape(-1, starts.shape[2]).copy()
    trials = np.tile(np.arange(shape[1]), shape[0])
    costs = objective.cost(points, trials)
    isolated = np.zeros(len(points), np.bool_)
    active = np.flatnonzero(np.isfinite(costs))
    for _ in range(MAX_ITERATIONS):
        if not len(active):
            break
        gradient, hessian = objective.derivatives(points[active], trials[active])
        curvatures, axes = symmetric_eigen(hessian)
        flat = FLAT * np.abs(curvatures).max(axis=1)
        slopes = np.einsum("tij,ti->tj", axes, gradient)
        step = -np.einsum("tij,tj->ti", axes, slopes / np.maximum(abs(curvatures), flat[:, None]))
        length = np.linalg.norm(step, axis=1) / np.linalg.norm(points[active], axis=1)
        # Far from a minimum the quadratic model means little: move by at most the point's size.
        step /= np.maximum(length, 1)[:, None]
        gain = -np.einsum("ti,ti->t", gradient, step)
        convex = curvatures[:, 0] > flat
        unresolved = gain < UNRESOLVED_GAIN * (1 + np.abs(costs[active]))
        trusted = convex & (length < 1e-3) & (unresolved | (length < LAST_STEP))

        moved = np.zeros(len(active), np.bool_)
        searching = np.flatnonzero(np.isfinite(length))
        for halvings in range(MAX_HALVINGS):
            fraction, rows = 0.5**halvings, active[searching]
            tried = points[rows] + fraction * step[searching]
            cost = objective.cost(tried, trials[rows])
            accepted = trusted[searching] | (cost < costs[rows] - 0.1 * fraction * gain[searching])
            points[rows[accepted]], costs[rows[accepted]] = tried[accepted], cost[accepted]
            moved[searching[accepted]] = True
            searching = searching[~accepted]
            if not len(searching):
                break

        converged = length < LAST_STEP
        isolated[active] = converged & convex
        active = active[moved & ~converged]
    costs = np.where(np.isfinite(costs), costs, np.inf)
    return Minima(points.reshape(starts.shape), costs.reshape(shape), isolated.reshape(shape))
