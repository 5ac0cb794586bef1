"""The paper's attacker: Problem 1, solved as in Algorithm 2."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from sigmaloop.attacker.learners.base import Guess, Learner
from sigmaloop.attacker.learners.bilinear.responses import Responses
from sigmaloop.attacker.learners.newton import Minima, minimise
from sigmaloop.attacker.learners.slices import (
    frobenius,
    hold_last,
    inverse,
    no_guess,
    record,
    stack_packets,
    trial_slices,
)
from sigmaloop.base.arrays import Array, Counts, Mask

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
        part = ProjectedMisfit(basis[unsolved], outputs[unsolved])
        minima = minimise(part, starts[stage, unsolved])
        # A search may slide towards outputs of lower rank, which leave part of Σ to rounding.
        # Such an end fails the rank check, and the best of the others is taken.
        every = np.arange(len(unsolved))
        ranked = [collinearity(part.fit(c, every)[2]) < limit[unsolved] for c in minima.points]
        ends[stage, unsolved] = minima.points
        costs[stage, unsolved] = np.where(minima.isolated & ranked, minima.costs, np.inf)
        if not len(unsolved := unsolved[costs[:, unsolved].min(axis=0) > _EXACT]):
            break
    points, isolated = Minima(ends, costs, np.isfinite(costs)).best()
    sigma = ProjectedMisfit(basis, outputs).fit(points, np.arange(trials))[0]
    return sigma * (points[:, rank] * output_size / forced_size)[:, None, None], isolated


def collinearity(grams: Array) -> Array:
    """max G_ii·(G⁻¹)_ii: 1 for orthogonal channels, and unbounded as they lose rank."""
    inflation: Array = np.abs(np.einsum("tii,tii->ti", grams, inverse(grams))).max(axis=1)
    return inflation


class ProjectedMisfit:
    """Problem 1 by variable projection: the cost as a function of the trajectory alone.

    With M_k = basis_k·c the noise-free outputs, the best code is Σ = (Y Mᵀ)(M Mᵀ)⁻¹, and the cost
    is ½‖Y − Σ M‖². The last entry of c weighs the forced response. Problem 1 fixes it at 1, but Σ
    absorbs any factor of c, so it is left free here and x₀ cannot run off to infinity. The term
    ¼(‖c‖² − 1)² then picks the factor, without changing the minimum.
    """

    def __init__(self, basis: Array, outputs: Array) -> None:
        trials, steps, p, size = basis.shape
        flat = basis.reshape(trials, steps, p * size)
        self.gram = (flat.mT @ flat).reshape(trials, p, size, p, size)
        self.cross = (outputs.mT @ flat).reshape(trials, p, p, size)

    def fit(self, points: Array, trials: Counts) -> tuple[Array, Array, Array, Array]:
        """Σ, Y Mᵀ, (M Mᵀ)⁻¹, and Σ_k basis_k[i, a]·M_k[j] as (trials, i, a, j)."""
        mixed = np.einsum("tiajb,tb->tiaj", self.gram[trials], points)
        precision = inverse(np.einsum("tiaj,ta->tij", mixed, points))
        correlation = np.einsum("tija,ta->tij", self.cross[trials], points)
        return correlation @ precision, correlation, precision, mixed

    def cost(self, points: Array, trials: Counts) -> Array:
        sigma, correlation, _, _ = self.fit(points, trials)
        explained = np.einsum("tij,tij->t", sigma, correlation)
        cost: Array = (1 - explained) / 2 + (np.vecdot(points, points) - 1) ** 2 / 4
        # No fit explains more than all of Y: that is rounding, where M Mᵀ is singular.
        return np.where(explained < 1 + 1e-9, cost, np.inf)

    def derivatives(self, points: Array, trials: Counts) -> tuple[Array, Array]:
        """The Hessian is the Schur complement of Σ in the Hessian over (c, Σ)."""
        sigma, _, precision, mixed = self.fit(points, trials)
        count, p, size, _ = mixed.shape
        # Σ_k (Σ M_k − Y_k)[i]·basis_k[j, a], and the mixed second derivative, as (trials, a, i, j).
        errors = sigma[:, None] @ mixed.transpose(0, 2, 3, 1)
        errors -= self.cross[trials].transpose(0, 3, 1, 2)
        coupling = errors + sigma[:, None] @ mixed.transpose(0, 2, 1, 3)
        gradient = np.einsum("tij,taij->ta", sigma, errors)
        hessian = np.einsum("tij,tiajb->tab", sigma.mT @ sigma, self.gram[trials])
        weighted = (coupling @ precision[:, None]).reshape(count, size, p * p)
        hessian -= weighted @ coupling.reshape(count, size, p * p).mT

        excess = np.vecdot(points, points)[:, None] - 1
        hessian += 2 * points[:, :, None] * points[:, None] + excess[:, None] * np.eye(size)
        return gradient + excess * points, hessian
