"""The paper's attacker: Problem 1, solved as in Algorithm 2."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from sigmaloop.attacker.learners.base import Guess, Learner
from sigmaloop.attacker.learners.bilinear.responses import Responses
from sigmaloop.attacker.learners.newton import Minima, minimise
from sigmaloop.attacker.learners.slices import (
    hold_last,
    no_guess,
    record,
    stack_packets,
    trial_slices,
)
from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.base.stacks import frobenius, inverse

COLLINEARITY_LIMIT = 1e4  # of the fitted outputs, over that of the overheard ones
_EXACT = 1e-12  # a cost that is only rounding


@dataclass(kw_only=True)
class Bilinear(Learner):
    """The paper's learner: fits the coded outputs with a noise-free plant.

        minimise over Σ, x₀    Σ_k ‖Σ (C Aᵏ x₀ + C Σ_j Aᵏ⁻ʲ⁻¹ B u_j) − Y_k‖²

    As in Algorithm 2, the rank constraint is left out and checked afterwards. The fit ignores the
    process noise, which the inputs answer, so more data does not bring Σ̂ to Σ. Problem 1 has no
    filter and takes x₀ as free, so nothing is carried over a rotation.
    """

    kind = "bilinear"
    refit_growth: ClassVar[float] = 1.5

    def guess(self) -> Guess:
        steps, p = len(self.history), self.model.p
        guess = no_guess(self.trials, p)
        # Without an input, Σ and x₀ can trade any factor.
        if steps <= p or not self.reads_commands:
            return guess
        responses = Responses(self.model, steps)
        rank = responses.free.shape[1]
        if steps * p < p * p + rank:
            return guess
        sent = [step.sent for step in self.history]
        applied = [step.applied for step in self.history]
        columns = p * (rank + 1)
        floats = max(steps * max(columns, self.model.n), start_count(rank) * columns**2)
        with np.errstate(all="ignore"):
            for part in trial_slices(self.trials, floats):
                outputs, heard = stack_packets(sent, part)
                forced = responses.forced(hold_last(*stack_packets(applied, part)))
                sigma, solved = solve_problem_1(responses.free, forced, outputs, heard)
                record(guess, part, sigma, solved & (heard.sum(axis=1) * p >= p * p + rank))
        return guess


def start_count(rank: int) -> int:
    """Many starts on a small plant, where they are cheap, and few on a large one."""
    return min(14, max(3, 70 // (rank + 1)))


def solve_problem_1(free: Array, forced: Array, outputs: Array, heard: Mask) -> tuple[Array, Mask]:
    """The best Σ found for each trial, and whether it is an isolated minimum."""
    trials, steps, p = outputs.shape
    rank = free.shape[1]
    forced_size, output_size = np.linalg.norm(forced, axis=1), frobenius(outputs)
    basis = np.empty((trials, steps * p, rank + 1))
    basis[:, :, :rank] = free
    basis[:, :, rank] = forced / forced_size[:, None]
    basis *= np.repeat(heard, p, axis=1)[:, :, None]
    outputs = outputs / output_size[:, None, None]

    # The problem has local minima. Start from Algorithm 2's Σ̂ = I, from the forced response
    # alone, and from a fixed scatter of directions.
    starts = np.empty((start_count(rank), trials, rank + 1))
    starts[0] = np.einsum("tia,ti->ta", basis, outputs.reshape(trials, -1))
    starts[1] = np.eye(rank + 1)[rank]
    starts[2:] = np.sin(np.outer(np.arange(2, len(starts)), np.arange(2, rank + 3)) ** 2)[:, None]
    starts /= np.linalg.norm(starts, axis=2)[..., None]

    basis = basis.reshape(trials, steps, p, rank + 1)
    limit = COLLINEARITY_LIMIT * collinearity(outputs.mT @ outputs)
    ends, costs = starts.copy(), np.full(starts.shape[:2], np.inf)
    unsolved = np.arange(trials)
    # With as many equations as unknowns a fit is exact, and no later start can better it.
    stages = [0, 1, 3, 7, len(starts)] if steps * p == p * p + rank else [0, len(starts)]
    for stage in (slice(*pair) for pair in pairwise(stages) if pair[0] < len(starts)):
        part = ProjectedMisfit(basis[unsolved], outputs[unsolved], stage.stop - stage.start)
        minima = minimise(part, starts[stage, unsolved])
        # A search may slide towards outputs of lower rank, which leave part of Σ to rounding.
        # Such an end fails the rank check, and the best of the others is taken.
        every = np.arange(len(unsolved))
        ranked = [
            collinearity(part.fit(c, every).precision) < limit[unsolved] for c in minima.points
        ]
        ends[stage, unsolved] = minima.points
        costs[stage, unsolved] = np.where(minima.isolated & ranked, minima.costs, np.inf)
        if not len(unsolved := unsolved[costs[:, unsolved].min(axis=0) > _EXACT]):
            break
    points, isolated = Minima(ends, costs, np.isfinite(costs)).best()
    sigma = ProjectedMisfit(basis, outputs, 1).fit(points, np.arange(trials)).sigma
    return sigma * (points[:, rank] * output_size / forced_size)[:, None, None], isolated


def collinearity(grams: Array) -> Array:
    """max G_ii·(G⁻¹)_ii: 1 for orthogonal channels, and unbounded as they lose rank."""
    inflation: Array = np.abs(np.einsum("tii,tii->ti", grams, inverse(grams))).max(axis=1)
    return inflation


class Projection(NamedTuple):
    """The best Σ for each point c, and the sums that it comes from."""

    sigma: Array
    correlation: Array  # Y Mᵀ
    precision: Array  # (M Mᵀ)⁻¹
    mixed: Array  # Σ_k basis_k[i, a]·M_k[j], as (trials, i, a, j)
    gram: Array  # Σ_k basis_k[i, a]·basis_k[j, b]
    cross: Array  # Σ_k Y_k[i]·basis_k[j, a]


class ProjectedMisfit:
    """Problem 1 by variable projection: the cost as a function of the trajectory alone.

    With M_k = basis_k·c the noise-free outputs, the best code is Σ = (Y Mᵀ)(M Mᵀ)⁻¹, and the cost
    is ½‖Y − Σ M‖². The last entry of c weighs the forced response. Problem 1 fixes it at 1, but Σ
    absorbs any factor of c, so it is left free here and x₀ cannot run off to infinity. The term
    ¼(‖c‖² − 1)² then picks the factor, without changing the minimum.
    """

    def __init__(self, basis: Array, outputs: Array, starts: int) -> None:
        trials, steps, p, size = basis.shape
        flat = basis.reshape(trials, steps, p * size)
        self._order = stacks.layout(starts * trials, p, size)
        self.gram = (flat.mT @ flat).reshape(trials, p, size, p, size).copy(self._order)
        self.cross = (outputs.mT @ flat).reshape(trials, p, p, size).copy(self._order)

    def fit(self, points: Array, trials: Counts) -> Projection:
        gram, cross = stacks.take(self.gram, trials), stacks.take(self.cross, trials)
        points = np.asarray(points, order=self._order)
        mixed = self._sum("tiajb,tb->tiaj", gram, points)
        precision = inverse(self._sum("tiaj,ta->tij", mixed, points))
        correlation = self._sum("tija,ta->tij", cross, points)
        sigma = self._product(correlation, precision)
        return Projection(sigma, correlation, precision, mixed, gram, cross)

    def cost(self, points: Array, trials: Counts) -> Array:
        fit = self.fit(points, trials)
        explained = self._sum("tij,tij->t", fit.sigma, fit.correlation)
        cost: Array = (1 - explained) / 2 + (self._squares(points) - 1) ** 2 / 4
        # No fit explains more than all of Y: that is rounding, where M Mᵀ is singular.
        return np.where(explained < 1 + 1e-9, cost, np.inf)

    def derivatives(self, points: Array, trials: Counts) -> tuple[Array, Array]:
        """The Hessian is the Schur complement of Σ in the Hessian over (c, Σ)."""
        sigma, _, precision, mixed, gram, cross = self.fit(points, trials)
        count, p, size, _ = mixed.shape
        # Σ_k (Σ M_k − Y_k)[i]·basis_k[j, a], and the mixed second derivative, as (trials, a, i, j).
        errors = self._product(sigma[:, None], mixed.transpose(0, 2, 3, 1))
        errors -= cross.transpose(0, 3, 1, 2)
        coupling = errors + self._product(sigma[:, None], mixed.transpose(0, 2, 1, 3))
        gradient = self._sum("tij,taij->ta", sigma, errors)
        hessian = self._sum("tij,tiajb->tab", self._product(sigma.mT, sigma), gram)
        weighted, coupling = (
            each.reshape(count, size, p * p, order=self._order)
            for each in (self._product(coupling, precision[:, None]), coupling)
        )
        hessian -= self._product(weighted, coupling.mT)

        excess = self._squares(points)[:, None] - 1
        penalty = self._sum("ta,tb->tab", 2 * points, points)
        np.einsum("taa->ta", penalty)[:] += excess
        hessian += penalty
        return gradient + excess * points, hessian

    # A fit on barely enough steps can magnify rounding a trillion times. So for a single run these
    # three must keep their order of operations, or a stored run would not repeat its trace.

    def _sum(self, subscripts: str, left: Array, right: Array) -> Array:
        total: Array = np.einsum(subscripts, left, right)
        return total

    def _product(self, left: Array, right: Array) -> Array:
        return left @ right if self._order == "C" else self._sum("...ij,...jk", left, right)

    def _squares(self, points: Array) -> Array:
        if self._order == "F":
            return self._sum("ta,ta->t", points, points)
        squares: Array = np.vecdot(points, points)
        return squares
