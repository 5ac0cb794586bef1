"""The attacker who knows the control law, and reads Σ off the commands."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.arrays import Array, Mask
from sigmaloop.learners.base import Guess, Learner, Overheard
from sigmaloop.learners.batches import (
    frobenius,
    inverse,
    no_guess,
    record,
    trial_slices,
    triangle,
)
from sigmaloop.learners.belief import Belief
from sigmaloop.learners.leak_equations import (
    ROUNDING,
    Equations,
    extend,
    largest_output,
    state_terms,
)
from sigmaloop.model import Model

# The prior on each unknown is this many times its usual size: too wide to bias an estimate.
PRIOR_WIDTH = 1e3
# Σ counts as identified when the standard error of ‖Σ⁻¹Σ̂ − I‖_F is below this, with each
# output measured in standard deviations of its residual.
ERROR_LIMIT = 0.25


@dataclass(kw_only=True)
class ControlLeak(Learner):
    """Knows the control law, and solves the commands for Σ⁻¹ by least squares.

        u_k = L (x⁻_k + K (Σ⁻¹ Y'_k − C x⁻_k)) + feedforward

    is free of noise, and linear in Σ⁻¹ and the filter's first state, so ⌈(p² + n)/m⌉ steps give Σ
    exactly. What an epoch says about the state passes to the next as a Gaussian, narrow in the
    directions that are known and wide in the rest. That equals solving all epochs jointly, and
    brings the steps needed down to ⌈p²/m⌉.
    """

    kind = "control-leak"

    def prepare(self, model: Model, trials: int) -> None:
        super().prepare(model, trials)
        width = model.n + model.p**2 + 1
        # The history is folded into equations once these take less room than it does.
        self.block = max(16, width * (width + model.n) // (2 * (model.p + model.m)))
        self.parts = list(trial_slices(trials, width * (2 * width + self.block * model.m)))
        self.first_epoch = True
        self.steps = 0
        # Both lists have one entry for each part of the trials, or none.
        self.carried: list[Belief] = []
        self.folded: list[Equations] = []

    def observe(self, step: Overheard) -> None:
        if self.model.m == 0:
            return
        self.history.append(step)
        self.steps += 1
        if len(self.history) == self.block:
            with np.errstate(all="ignore"):
                self.folded = [self._equations(index) for index in range(len(self.parts))]
            self.history = []

    def rotate(self) -> None:
        # If whole epochs are too short, no state will help. The first may have been joined late.
        useful = self._has_enough_steps() or (self.first_epoch and self.steps > 0)
        with np.errstate(all="ignore"):
            indices = range(len(self.parts) if useful else 0)
            self.carried = [next_state(self.model, self._fit(index)) for index in indices]
        self.first_epoch = False
        self.steps, self.folded = 0, []
        super().rotate()

    def guess(self) -> Guess:
        guess = no_guess(self.trials, self.model.p)
        if self._has_enough_steps():
            with np.errstate(all="ignore"):
                for index, part in enumerate(self.parts):
                    record(guess, part, *read_code(self.model, self._fit(index)))
        return guess

    def _has_enough_steps(self) -> bool:
        p = self.model.p
        return self.steps >= p and self.steps * self.model.m >= p * p

    def _first_state(self, index: int) -> Belief:
        if self.carried:
            return self.carried[index]
        part = self.parts[index]
        return Belief.wide(self.model, part.stop - part.start, PRIOR_WIDTH)

    def _equations(self, index: int) -> Equations:
        if self.folded:
            known = self.folded[index]
        else:
            known = Equations.begin(self.model, self._first_state(index))
        return extend(self.model, known, self.history, self.parts[index])

    def _fit(self, index: int) -> "Fit":
        return solve(self.model, self._equations(index), self._first_state(index).informed)


@dataclass(frozen=True)
class Fit:
    """The posterior θ = mean + root·N(0, I) of an epoch's unknowns."""

    equations: Equations
    mean: Array
    root: Array
    determined: Mask  # the data, not the prior, fix every entry of Σ⁻¹
    consistent: Mask  # rounding and the watermark explain the misfit
    inflation: Array  # the factor on `root` that the misfit calls for


def solve(model: Model, equations: Equations, informed: Mask) -> Fit:
    """Least squares under a wide prior, which keeps what the data leave open marked as open."""
    trials, _, width = equations.rows.shape
    n, size = model.n, width - 1
    excitement = equations.excitement[:, None]
    output = excitement * largest_output(model)
    packet = np.where(equations.packet_peak > 0, equations.packet_peak, output)
    prior = np.ones((trials, width))
    prior[:, :n] = np.where(informed[:, None], 1, excitement)
    prior[:, n:size] = PRIOR_WIDTH * np.tile(output / packet, model.p)

    prior_rows = np.broadcast_to(np.eye(size, width), (trials, size, width))
    factor = triangle(np.concatenate([equations.rows * prior[:, None], prior_rows], axis=1))
    root = inverse(factor[:, :size, :size])
    # Multiplying by `root` instead would lose the exact directions in the rounding of the open.
    mean = np.zeros((trials, size))
    for row in reversed(range(size)):
        rest = factor[:, row, size] + np.vecdot(factor[:, row, :size], mean)
        mean[:, row] = -rest / factor[:, row, row]

    # A packet lost where the attacker cannot see it leaves a misfit. The noise is then estimated
    # from the spare equations, and Student's t has no variance with fewer than three.
    misfit = factor[:, size, size] ** 2
    spare = np.maximum(equations.count - size + frobenius(root) ** 2, 0)
    consistent = misfit < 2 * spare + 30
    inflation = np.where(consistent, 1, np.sqrt(misfit / np.maximum(spare - 2.5, 0)))
    determined = frobenius(root[:, n:]) < 1 / PRIOR_WIDTH
    prior = prior[:, :size]
    return Fit(equations, prior * mean, prior[:, :, None] * root, determined, consistent, inflation)


def read_code(model: Model, fit: Fit) -> tuple[Array, Mask]:
    """Σ̂, and whether the fit supports it. An error ΔW in Σ⁻¹ gives Σ⁻¹Σ̂ − I = −ΔW Σ̂."""
    trials, n, p = len(fit.mean), model.n, model.p
    sigma = inverse(fit.mean[:, n:].reshape(trials, p, p))
    unit = np.sqrt(np.diag(model.S))
    deviations = fit.root[:, n:].mT.reshape(trials, -1, p, p) / unit[:, None]
    error = frobenius(deviations.reshape(trials, -1, p) @ sigma * unit)
    return sigma, fit.determined & (fit.inflation * error < ERROR_LIMIT)


def next_state(model: Model, fit: Fit) -> Belief:
    """The belief about the filter after the epoch. One that the data contradict is dropped."""
    slopes, offset = fit.equations.prediction[:, :, :-1], fit.equations.prediction[:, :, -1]
    mean = offset + np.vecdot(slopes, fit.mean[:, None])
    rounding = ROUNDING * (np.abs(mean) + state_terms(model))[:, :, None] * np.eye(model.n)
    root = triangle(np.concatenate([slopes @ fit.root, rounding], axis=2).mT).mT
    return Belief.wide(model, len(mean), PRIOR_WIDTH).replaced(fit.consistent, mean, root)
