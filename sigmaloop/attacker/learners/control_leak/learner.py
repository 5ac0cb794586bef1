"""The attacker who knows the control law, and reads Σ off the commands."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.attacker.learners.base import Guess, Learner, Overheard
from sigmaloop.attacker.learners.control_leak.equations import Equations, extend
from sigmaloop.attacker.learners.control_leak.fit import (
    PRIOR_WIDTH,
    LeakFit,
    next_state,
    read_code,
    solve,
    state_at_step_zero,
)
from sigmaloop.attacker.learners.control_leak.redundant import solve_redundant, split_outputs
from sigmaloop.attacker.learners.control_leak.rotations import solve_angle, solve_pairs
from sigmaloop.attacker.learners.prior import StatePrior, usual_size
from sigmaloop.attacker.learners.slices import no_guess, record, stack_packets, trial_slices
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.stacks import frobenius, nearest_orthogonal
from sigmaloop.spec.experiment import Scheme
from sigmaloop.spec.model import Model
from sigmaloop.theory.feedback import as_estimate_feedback, with_rough_sizes

# Σ counts as identified when the standard error of ‖Σ⁻¹Σ̂ − I‖_F is below this, with each
# output measured in standard deviations of its residual.
ERROR_LIMIT = 0.25
_ROUNDED_LIMIT = 1.5  # rounded commands leave no sharp estimate, and a rough one beats Σ̂ = I
_EXACT = 1e-10  # that error allows for a hundred roundings, so the true one is near 1e-13
_UNMOVED = 1e-7  # of a command's usual size
# A delayed link makes the whole model wrong, and no standard error shows that. The shape of Σ̂ can.
_SKEW_LIMIT = 0.1


def error_limit(commands: Scheme) -> float:
    return _ROUNDED_LIMIT if commands.converter else ERROR_LIMIT


@dataclass(kw_only=True)
class ControlLeak(Learner):
    """Knows the control law, and solves the commands for Σ⁻¹ by least squares.

        u_k = L (x⁻_k + K (Σ⁻¹ Y'_k − C x⁻_k)) + feedforward

    is free of noise, and linear in Σ⁻¹ and the filter's first state, so ⌈(p² + n)/m⌉ steps give Σ
    exactly. What an epoch says about the state passes to the next as a Gaussian, narrow in the
    directions that are known and wide in the rest. That equals solving all epochs jointly, and
    brings the steps needed down to ⌈p²/m⌉. A code known to be a rotation needs as few as one.
    """

    kind = "control-leak"

    def prepare(self, model: Model, trials: int) -> None:
        super().prepare(model := with_rough_sizes(as_estimate_feedback(model), model), trials)
        width = model.n + model.p**2 + 1
        # The history is folded into equations once these take less room than it does.
        self.block = max(16, width * (width + model.n) // (2 * (model.p + model.m)))
        self.parts = list(trial_slices(trials, width * (2 * width + self.block * model.m)))
        self.split = split_outputs(model)
        self.first_epoch = True
        self.steps = 0
        # Both lists have one entry for each part of the trials, or none.
        self.carried: list[StatePrior] = []
        self.folded: list[Equations] = []
        self.covariances: list[Array | None] = [None] * len(self.parts)
        if self.faces_rotation and self.scheme.period and self.hears_step_zero:
            self.carried = [state_at_step_zero(model, at.stop - at.start) for at in self.parts]
        self.confirmed = np.zeros(trials, np.bool_)  # the last epoch bore out the carried state
        self.surprised = np.zeros(trials, np.bool_)  # some epoch contradicted the model

    def observe(self, step: Overheard) -> None:
        if not self.reads_commands:
            return
        self.history.append(step)
        self.latest = step
        self.steps += 1
        if len(self.history) == self.block:
            with np.errstate(all="ignore"):
                self.folded = [self._equations(index) for index in range(len(self.parts))]
            self.history = []

    def rotate(self) -> None:
        # If whole epochs are too short, no state will help. The first may have been joined late.
        useful = self._has_enough_steps() or (self.first_epoch and self.steps > 0)
        carried = []
        self.confirmed[:] = False
        with np.errstate(all="ignore"):
            for index, part in enumerate(self.parts if useful else []):
                equations = self._equations(index)
                fit = self._fit(index, equations)
                self.covariances[index] = equations.covariance
                carried.append(next_state(self.model, fit))
                self.confirmed[part] = fit.consistent & fit.checked
                self.surprised[part] |= ~fit.consistent
        self.carried, self.first_epoch = carried, False
        self.steps, self.folded = 0, []
        super().rotate()

    def guess(self) -> Guess:
        guess, exact = no_guess(self.trials, self.model.p), np.zeros(self.trials, np.bool_)
        with np.errstate(all="ignore"):
            for index, part in enumerate(self.parts if self._has_enough_steps() else []):
                fit = self._fit(index, self._equations(index))
                sigma, error = read_code(self.model, fit)
                supported = error < error_limit(self.actuator_scheme)
                if self.faces_rotation:
                    supported &= frobenius(sigma - nearest_orthogonal(sigma)) < _SKEW_LIMIT
                    if self.model.p == 2:
                        supported &= fit.checked | self._needs_no_check(index)
                record(guess, part, sigma, supported)
                exact[part] = fit.consistent & fit.checked & (error < _EXACT)
        return Guess(guess.sigma, guess.identified, exact & guess.identified)

    def _needs_no_check(self, index: int) -> Mask:
        """Whether to believe an angle that used up every equation, as a wrong one would too.

        The model must never have failed, and the command must have answered the packet: one that
        was lost behind the attacker's back leaves the command at its prediction.
        """
        model, part = self.model, self.parts[index]
        if self.steps > 1:
            return np.zeros(1, np.bool_)
        command: Array = stack_packets([self.latest.commanded], part)[0][:, 0]
        answer = command - self._first_state(index).mean @ model.L.T - model.feedforward
        usual = usual_size(model.spread.command, model.spread.command_peak) + np.abs(command)
        moved = (np.abs(answer) > _UNMOVED * usual).any(axis=1)
        return np.asarray(moved & self.confirmed[part] & ~self.surprised[part])

    def _has_enough_steps(self) -> bool:
        if self.faces_rotation:
            return self.steps > 0
        p = self.model.p
        return self.steps >= p and self.steps * self.model.m >= p * p

    def _first_state(self, index: int) -> StatePrior:
        if self.carried:
            return self.carried[index]
        part = self.parts[index]
        return StatePrior.wide(self.model, part.stop - part.start, PRIOR_WIDTH)

    def _equations(self, index: int) -> Equations:
        if self.folded:
            known = self.folded[index]
        else:
            known = Equations.begin(self.model, self._first_state(index), self.covariances[index])
        return extend(self.model, known, self.history, self.parts[index])

    def _fit(self, index: int, equations: Equations) -> LeakFit:
        model, informed = self.model, self._first_state(index).informed
        if not self.faces_rotation:
            return solve(model, equations, informed)
        if model.p == 2:
            return solve_angle(model, equations, informed)
        if self.split.read.size and self.split.ignored.size:
            return solve_redundant(model, equations, informed, self.split)
        packets, _ = stack_packets([self.latest.forwarded], self.parts[index])
        return solve_pairs(model, equations, informed, packets[:, 0])
