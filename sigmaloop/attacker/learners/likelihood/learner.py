"""The attacker who knows the plant and its noise, and maximises the likelihood of the outputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sigmaloop.attacker.learners.base import Guess, Learner, Overheard
from sigmaloop.attacker.learners.likelihood.angle import likely_rotation
from sigmaloop.attacker.learners.likelihood.innovations import BLOCK, Innovations, gather
from sigmaloop.attacker.learners.newton import Minima, minimise
from sigmaloop.attacker.learners.prior import StatePrior, usual_state
from sigmaloop.attacker.learners.slices import no_guess, record, trial_slices
from sigmaloop.base.arrays import Array, Counts, Mask, square_root
from sigmaloop.base.stacks import (
    frobenius,
    inverse,
    inverse_triangle,
    is_finite,
    nearest_orthogonal,
    or_identity,
    symmetric_eigen,
    triangle,
)
from sigmaloop.spec.model import Model

PRIOR_WIDTH = 1e10  # on an unknown first state, in usual sizes: flat for every purpose
MEMORY = 256  # the steps at the end of an epoch that the next one's first state is estimated from
STARTS = 4


@dataclass(kw_only=True)
class Likelihood(Learner):
    """Maximises the likelihood of the Kalman innovations over Σ⁻¹. Needs no controller.

        minimise over W, x⁻₀    ½ Σ_k z_kᵀ S⁻¹ z_k − N log|det W|,    z_k = W Y_k − C x⁻_k

    Only the plant's answer to its inputs tells Σ from −Σ, so short records often get the sign
    wrong. Without inputs the sign cannot be known, and the one with a positive trace is given:
    the negative of a stealthy injection is as stealthy. The state passes to the next epoch with
    the doubt that Σ̂, its sign included, leaves in it. A code known to be a rotation is fitted as
    one.
    """

    kind = "likelihood"
    refit_growth: ClassVar[float] = 1.5

    def prepare(self, model: Model, trials: int) -> None:
        super().prepare(model, trials)
        self.carried: StatePrior | None = None

    def rotate(self) -> None:
        steps, carried = self.history[-MEMORY:], None
        if len(steps) < len(self.history):
            self.carried = None  # it describes the epoch's first step, which is now left out
        if len(steps) > self.model.p:
            wide = StatePrior.wide(self.model, self.trials, PRIOR_WIDTH)
            carried = StatePrior(wide.mean.copy(), wide.root.copy(), wide.informed)
            with np.errstate(all="ignore"):
                for part in self._parts(len(steps)):
                    belief = next_state(self.model, self._fit(steps, part))
                    carried.mean[part], carried.root[part] = belief.mean, belief.root
                    carried.informed[part] = belief.informed
        self.carried = carried
        super().rotate()

    def guess(self) -> Guess:
        guess = no_guess(self.trials, self.model.p)
        one_angle = self.faces_rotation and self.model.p == 2
        # The filter is driven by the inputs, so coded ones leave it nothing to predict with.
        if self.model.m and not self.reads_commands:
            return guess
        if len(self.history) > (0 if one_angle else self.model.p):
            with np.errstate(all="ignore"):
                for part in self._parts(len(self.history)):
                    record(guess, part, *(self._angle(part) if one_angle else self._matrix(part)))
        return guess

    def _angle(self, part: slice) -> tuple[Array, Mask]:
        rows, n = self._innovations(self.history, part).rows, self.model.n
        return likely_rotation(rows[:, n:-1, n:-1], -rows[:, n:-1, -1])

    def _matrix(self, part: slice) -> tuple[Array, Mask]:
        sigma, isolated = read_code(self._fit(self.history, part))
        return nearest_orthogonal(sigma) if self.faces_rotation else sigma, isolated

    def _parts(self, steps: int) -> list[slice]:
        n, m, p = self.model.n, self.model.m, self.model.p
        width = n + p * p + 1
        floats = max(steps * (p + m), width * (min(steps, BLOCK) * p + STARTS * width))
        return list(trial_slices(self.trials, floats))

    def _innovations(self, steps: Sequence[Overheard], part: slice) -> Innovations:
        first = StatePrior.wide(self.model, part.stop - part.start, PRIOR_WIDTH)
        if (carried := self.carried) is not None:
            first = first.replaced(carried.informed[part], carried.mean[part], carried.root[part])
        return gather(self.model, steps, part, first)

    def _fit(self, steps: Sequence[Overheard], part: slice) -> "LikelihoodFit":
        innovations = self._innovations(steps, part)
        objective = NegativeLogLikelihood(self.model, innovations)
        return LikelihoodFit(
            innovations, objective, minimise(objective, objective.starts(self.model))
        )


class NegativeLogLikelihood:
    """The negative log-likelihood, with the first state eliminated: ½‖v − r‖² − N log|det W|.

    The variable is v = R·vec W, with R from the innovations' triangular factor. In it the
    Hessian is of order one, whatever the units and however large the signals.
    """

    def __init__(self, model: Model, innovations: Innovations) -> None:
        n, self.p = model.n, model.p
        self.count = innovations.count
        self.factor = innovations.rows[:, n:-1, n:-1]
        self.target = -innovations.rows[:, n:-1, -1]
        self.to_decoder = inverse_triangle(self.factor)
        # If the first state can explain away the outputs of some W, the likelihood has no maximum.
        sizes = np.linalg.norm(innovations.rows[:, :, n:-1], axis=1)
        self.bounded = (frobenius(sizes[:, :, None] * self.to_decoder) < 1e8) & (
            self.count > self.p
        )

    def decoder(self, points: Array, trials: Counts) -> Array:
        """W for each point."""
        entries: Array = np.vecdot(self.to_decoder[trials], points[:, None])
        return entries.reshape(-1, self.p, self.p)

    def cost(self, points: Array, trials: Counts) -> Array:
        error = points - self.target[trials]
        volume = np.linalg.slogdet(self.decoder(points, trials)).logabsdet
        cost: Array = np.vecdot(error, error) / 2 - self.count[trials] * volume
        return np.where(self.bounded[trials], cost, np.inf)

    def derivatives(self, points: Array, trials: Counts) -> tuple[Array, Array]:
        """With G_a = W⁻¹ ∂W/∂v_a, log|det W| has gradient tr G_a and Hessian −tr(G_a G_b)."""
        p, count = self.p, self.count[trials, None]
        slopes = self.to_decoder[trials].mT.reshape(-1, p * p, p, p)
        G = inverse(self.decoder(points, trials))[:, None] @ slopes
        gradient = points - self.target[trials] - count * np.einsum("taii->ta", G)
        traces = G.reshape(-1, p * p, p * p) @ G.mT.reshape(-1, p * p, p * p).mT
        return gradient, np.eye(p * p) + count[:, :, None] * traces

    def starts(self, model: Model) -> Array:
        """Decoders that give the innovations their right size, of both signs and determinants.

        That size fixes W up to an orthogonal U, as W = S^½ U T with T whitening the outputs. The
        first start takes the U that best matches the plant's answer to its inputs.
        """
        p, root = self.p, square_root(model.S)
        coloured = root @ self.factor.reshape(-1, p * p, p, p)
        whiten = inverse_triangle(triangle(coloured.reshape(-1, p**3, p))).mT
        whiten *= np.sqrt(p * self.count)[:, None, None]
        pull = np.vecdot(self.factor.mT, self.target[:, None]).reshape(-1, p, p)
        # The small diagonal settles U where the inputs say nothing.
        pull = root @ pull @ whiten.mT + 1e-3 * np.diag(np.arange(p, 0, -1))
        left, _, right = np.linalg.svd(or_identity(pull, is_finite(pull)))
        mirror = np.append(np.ones(p - 1), -1)
        turns = np.stack([left @ right, left * mirror @ right])
        decoders = root @ np.concatenate([turns, -turns]) @ whiten
        points: Array = np.vecdot(self.factor, decoders.reshape(STARTS, -1, 1, p * p))
        return points


@dataclass(frozen=True)
class LikelihoodFit:
    """An epoch's statistics, its likelihood, and the local maxima found."""

    innovations: Innovations
    objective: NegativeLogLikelihood
    minima: Minima


def read_code(fit: LikelihoodFit) -> tuple[Array, Mask]:
    """Σ̂, and whether it is an isolated maximum."""
    points, isolated = fit.minima.best()
    sigma = inverse(fit.objective.decoder(points, np.arange(len(points))))
    signless = np.linalg.norm(fit.objective.target, axis=1) < 1e-6
    sigma[signless & (np.einsum("tii->t", sigma) < 0)] *= -1
    return sigma, isolated


def next_state(model: Model, fit: LikelihoodFit) -> StatePrior:
    """The mean and covariance of the next x⁻, over a Gaussian at each maximum found."""
    n, rows, prediction = model.n, fit.innovations.rows, fit.innovations.prediction
    trials = np.arange(len(rows))
    # Given W, δ is Gaussian. Eliminating it leaves x⁻ = slopes·v + offset + doubt·N(0, I).
    doubt = prediction[:, :, :n] @ inverse_triangle(rows[:, :n, :n])
    reduced = prediction[:, :, n:] - doubt @ rows[:, :n, n:]
    slopes, offset = reduced[:, :, :-1] @ fit.objective.to_decoder, reduced[:, :, -1]

    minima = fit.minima
    gaps = np.linalg.norm(minima.points[:, None] - minima.points, axis=3)
    copies = np.maximum((gaps < 1e-3).sum(axis=0), 1)
    weights = np.where(minima.isolated, np.exp(minima.costs.min(axis=0) - minima.costs), 0) / copies
    weights /= weights.sum(axis=0)
    means = offset + np.vecdot(slopes, np.nan_to_num(minima.points)[:, :, None])
    mean = (weights[:, :, None] * means).sum(axis=0)
    roots = [doubt]
    for points, weight, centre in zip(minima.points, weights[:, :, None, None], means, strict=True):
        curvatures, axes = symmetric_eigen(fit.objective.derivatives(points, trials)[1])
        scatter = [slopes @ axes / np.sqrt(curvatures)[:, None], (centre - mean)[:, :, None]]
        roots.append(np.where(weight > 0, np.sqrt(weight) * np.concatenate(scatter, axis=2), 0))

    # The next filter starts from P again, so what lost packets have added to it moves here.
    unit = usual_state(model)[:, None]
    excess, axes = symmetric_eigen((fit.innovations.covariance - model.P) / unit / unit.T)
    roots.append(np.broadcast_to(unit * axes * np.sqrt(excess.clip(0))[:, None], doubt.shape))
    root = triangle(np.concatenate(roots, axis=2).mT).mT
    return StatePrior.wide(model, len(rows), PRIOR_WIDTH).replaced(minima.best()[1], mean, root)
