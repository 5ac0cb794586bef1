"""`control-leak` and `likelihood` against several devices, whose blocks they fit together.

One belief holds the loop's state and every block. When a block rotates, only that is forgotten.
"""

import numpy as np

from sigmaloop.attacker.learners.base import Guess, Learner, Overheard
from sigmaloop.attacker.learners.blocks.belief import forgetting, given_zero
from sigmaloop.attacker.learners.blocks.equations import Commands, Outputs, usable
from sigmaloop.attacker.learners.blocks.likely import most_likely, volume_slopes
from sigmaloop.attacker.learners.blocks.unknowns import Block, Unknowns
from sigmaloop.attacker.learners.control_leak.learner import ControlLeak, error_limit
from sigmaloop.attacker.learners.likelihood.learner import Likelihood
from sigmaloop.attacker.learners.slices import no_guess, record
from sigmaloop.base.arrays import Array, Mask, apply_each
from sigmaloop.base.stacks import inverse, is_finite, nearest_orthogonal
from sigmaloop.spec.experiment import AttackerPlan

_WEIGHT_WIDTH = 1e3  # of the prior on each entry of Σ⁻¹
_SURPRISE = 60  # a χ² so far above its degrees means that the model failed


class JointFit:
    """Call `begin` at each step, and `hear` for those that are overheard."""

    def __init__(
        self, plan: AttackerPlan, equations: Commands | Outputs, unknowns: Unknowns, trials: int
    ) -> None:
        self._plan, self._equations, self.unknowns, self._trials = plan, equations, unknowns, trials
        self._n, self._every = len(equations.state_width), np.ones(trials, bool)
        self._belief = np.zeros((trials, self._n + unknowns.count, 1))
        self._slack, self._next = np.ones(trials), -1
        self._epochs = dict.fromkeys(unknowns.blocks, 0)
        self._forget_all(0, self._every)

    def begin(self, step: int) -> None:
        for name, block in self.unknowns.blocks.items():
            if block.period and self._epochs[name] != step // block.period:
                self._epochs[name] = step // block.period
                with np.errstate(all="ignore"):
                    self._rotate(name)

    def hear(self, step: int, heard: Overheard) -> None:
        if step != self._next:
            self._forget_state(step, self._every)
        self._next = step + 1
        with np.errstate(all="ignore"):
            onward, zero = self._equations.step(step, heard, self._belief, self._slack)
            self._belief, misfit = given_zero(onward, zero)
            if (failed := self._failed(misfit - zero.shape[1]) | ~is_finite(self._belief)).any():
                self._forget_all(step + 1, failed)

    def guess(self, name: str) -> Guess:
        block = self.unknowns.blocks[name]
        guess = no_guess(self._trials, len(block.outputs))
        with np.errstate(all="ignore"):
            sigma, supported = self._estimate(name)
            if block.is_rotation:
                scale = block.units[:, None] / block.units
                sigma = nearest_orthogonal(sigma / scale) * scale
            record(guess, slice(None), sigma, supported)
        return guess

    def _estimate(self, name: str) -> tuple[Array, Mask]:
        """The block's Σ̂, and where the data support it."""
        raise NotImplementedError

    def _failed(self, excess: Array) -> Mask:
        """The trials that must start afresh, given how far the step's χ² is above its degrees."""
        return np.isnan(excess)

    def _rotate(self, name: str) -> None:
        self._forget_block(self.unknowns.blocks[name], self._every)

    def _forget_all(self, step: int, where: Mask) -> None:
        self._forget_state(step, where)
        for block in self.unknowns.blocks.values():
            self._forget_block(block, where)

    def _forget_state(self, step: int, where: Mask) -> None:
        mean, width = self._equations.models(step).x_target, self._equations.state_width
        self._belief = forgetting(self._belief, slice(self._n), mean, width, where)

    def _forget_block(self, block: Block, where: Mask) -> None:
        rows = slice(self._n + block.weights.start, self._n + block.weights.stop)
        width = np.full(len(block.basis), _WEIGHT_WIDTH)
        self._belief = forgetting(self._belief, rows, 0 * width, width, where)


class _ByCommands(JointFit):
    def _estimate(self, name: str) -> tuple[Array, Mask]:
        """An error ΔW in Σ⁻¹ gives Σ⁻¹Σ̂ − I = −ΔW Σ̂, as in `control_leak.fit.read_code`."""
        block = self.unknowns.blocks[name]
        decoders = block.decoder(self._belief[:, self._n :].mT)
        sigma = inverse(decoders[:, -1])
        unit = np.sqrt(np.diag(self._plan.model.S))[block.outputs]
        errors = decoders[:, :-1] @ sigma[:, None] * (unit / unit[:, None])
        return sigma, np.sqrt((errors**2).sum(axis=(1, 2, 3))) < error_limit(
            self._plan.actuator_scheme
        )

    def _failed(self, excess: Array) -> Mask:
        """A wrong model, or a loss behind the attacker's back. The next fit allows for as much."""
        surprised = excess > _SURPRISE
        self._slack = np.where(surprised, self._slack * np.sqrt(excess), self._slack).clip(max=1e12)
        return surprised | np.isnan(excess)

    def _rotate(self, name: str) -> None:
        self._slack = np.sqrt(self._slack)
        super()._rotate(name)


class _ByOutputs(JointFit):
    def __init__(
        self, plan: AttackerPlan, equations: Outputs, unknowns: Unknowns, trials: int
    ) -> None:
        self._blocks = list(unknowns.blocks.values())
        self._packets = np.zeros((len(self._blocks), trials))  # of each block's epoch
        self._fitted: tuple[Array, Mask] | None = None
        super().__init__(plan, equations, unknowns, trials)

    def hear(self, step: int, heard: Overheard) -> None:
        self._packets += usable(heard.sent)[1][:, [each.outputs[0] for each in self._blocks]].T
        self._fitted = None
        super().hear(step, heard)

    def _estimate(self, name: str) -> tuple[Array, Mask]:
        index, (w, isolated) = list(self.unknowns.blocks).index(name), self._fit()
        return inverse(self._blocks[index].decoder(w)), isolated & (self._counts()[index] > 0)

    def _rotate(self, name: str) -> None:
        """The block's factor |det W|ᴺ is kept, to first order, in the mean of all the rest."""
        index = list(self.unknowns.blocks).index(name)
        if (count := self._counts()[index]).any():
            block, root, (w, isolated) = self._blocks[index], self._belief[..., :-1], self._fit()
            pull = apply_each(root[:, self._n :][:, block.weights].mT, volume_slopes(block, w))
            shift = count[:, None] * apply_each(root, pull)
            self._belief[..., -1] += np.where((isolated & (count > 0))[:, None], shift, 0)
        super()._rotate(name)

    def _forget_block(self, block: Block, where: Mask) -> None:
        index = [each.outputs for each in self._blocks].index(block.outputs)
        self._packets[index, where], self._fitted = 0, None
        super()._forget_block(block, where)

    def _counts(self) -> Array:
        """With no more packets than outputs, a block's likelihood has no maximum."""
        widths = np.array([[len(each.outputs)] for each in self._blocks])
        return np.where(self._packets > widths, self._packets, 0)

    def _fit(self) -> tuple[Array, Mask]:
        if self._fitted is None:
            self._fitted = most_likely(self._blocks, self._belief[:, self._n :], self._counts())
        return self._fitted


def joint_fit(plan: AttackerPlan, learner: Learner, trials: int) -> JointFit | None:
    """None if there is nothing to fit, or for a learner that must take each device by itself."""
    model, unknowns = plan.model, Unknowns(plan.sensor_scheme.devices)
    learner.model, learner.actuator_scheme = model, plan.actuator_scheme
    if unknowns.blocks and type(learner) is ControlLeak and learner.reads_commands:
        return _ByCommands(plan, Commands(model, unknowns), unknowns, trials)
    if unknowns.blocks and type(learner) is Likelihood and (learner.reads_commands or not model.m):
        return _ByOutputs(plan, Outputs(model, unknowns), unknowns, trials)
    return None


class BlockLearner(Learner):
    """One device's share of a joint fit, which hears the steps itself."""

    def __init__(self, joint: JointFit, name: str, like: Learner) -> None:
        self._joint, self._name = joint, name
        self.refit_growth = like.refit_growth  # type: ignore[misc]

    def observe(self, step: Overheard) -> None:
        pass

    def guess(self) -> Guess:
        return self._joint.guess(self._name)
