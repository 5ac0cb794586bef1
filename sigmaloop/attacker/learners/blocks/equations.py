"""What one overheard step says of the blocks: by the commands, or by the plant's own motion.

Each gives the belief at the next step, and signals that the step shows to be 0.
"""

import numpy as np

from sigmaloop.attacker.learners.base import Overheard
from sigmaloop.attacker.learners.blocks.belief import with_noise
from sigmaloop.attacker.learners.blocks.unknowns import Unknowns
from sigmaloop.attacker.learners.control_leak.equations import state_terms
from sigmaloop.attacker.learners.prior import usual_size, usual_state
from sigmaloop.attacker.learners.slices import LARGEST_VALUE
from sigmaloop.base.arrays import Array, Mask, square_root
from sigmaloop.spec.model import Model, by_step
from sigmaloop.theory import covariance
from sigmaloop.theory.feedback import as_estimate_feedback, with_rough_sizes

_ROUNDING = 1e-12  # allowed in a sum, as a share of its terms


class Commands:
    """The state is the defender's prediction, and u = L x̂ + feedforward is the equation.

    The residual of a device that cannot be read is noise, but for what the others' tell of it.
    """

    def __init__(self, model: Model, unknowns: Unknowns) -> None:
        self.models = by_step(
            model, lambda each: with_rough_sizes(as_estimate_feedback(each), each)
        )
        model, read = self.models(0), unknowns.readable
        self._unknowns, self.state_width = unknowns, 1e3 * usual_state(model)
        self._from_read = np.zeros((model.p, model.p))
        self._from_read[:, read] = np.linalg.solve(model.S[read][:, read], model.S[read]).T
        self._unread = np.zeros((model.p, np.count_nonzero(~read)))
        rest = (model.S - self._from_read @ model.S)[~read][:, ~read]
        self._unread[~read] = square_root(rest) if rest.size else rest
        self._covariance: Array | None = None

    def step(self, step: int, heard: Overheard, belief: Array, slack: Array) -> tuple[Array, Array]:
        """`slack` multiplies each trial's allowance for rounding."""
        model, n = self.models(step), self.models(step).n
        packet, delivered = usable(heard.forwarded)
        command, overheard = usable(heard.commanded)
        belief, unread, of_state, of_command = with_noise(belief, self._unread.shape[1], n, model.m)
        prior, w = belief[:, :n], belief[:, n:]
        z = self._unknowns.decoded(packet, w) - model.C @ prior
        z[..., -1] -= model.output_offset
        z = self._from_read @ (z * delivered[..., None]) + self._unread @ unread
        estimate = prior + self._gain(model, delivered) @ z

        usual = usual_size(model.spread.command, model.spread.command_peak)
        allowed = _ROUNDING * (slack * np.maximum(abs(command) / usual, 1).max(axis=1))[:, None]
        noise = np.hypot(
            allowed * (usual + abs(model.L) @ state_terms(model)), np.sqrt(np.diag(model.watermark))
        )
        gap = model.L @ estimate + noise[..., None] * of_command  # the law, less the command
        gap[..., -1] += model.feedforward - command
        onward = model.A @ estimate + model.B @ (gap * ~overheard[..., None])
        onward += (allowed * state_terms(model))[..., None] * of_state
        onward[..., -1] += command @ model.B.T + model.drift
        # A command at its limit says only that the law asked for more.
        exact = overheard & (model.u_min < command) & (command < model.u_max)
        return np.concatenate([onward, w], axis=1), np.where(exact[..., None], gap, of_command)

    def _gain(self, model: Model, delivered: Mask) -> Array:
        """After a gap the optimal filter is time-varying."""
        if not model.optimal_filter or (self._covariance is None and delivered.all()):
            return np.asarray(model.K * delivered[:, None])
        P = model.P[None] if self._covariance is None else self._covariance
        gain = covariance.gains(model, P.repeat(len(delivered) // len(P), 0), read=delivered).K
        self._covariance = covariance.predicted(model, covariance.corrected(model, P, gain))
        return gain


class Outputs:
    """The state is the plant's, and W Y = C x + v is the equation.

    That is the likelihood but for the factor |det W| of each packet, which `most_likely` adds.
    """

    def __init__(self, model: Model, unknowns: Unknowns) -> None:
        self.models, self._unknowns = by_step(model), unknowns
        self.state_width = 1e6 * usual_state(model)
        self._roots = square_root(model.Q), square_root(model.R)
        self._input = np.zeros((1, model.m))

    def step(self, step: int, heard: Overheard, belief: Array, slack: Array) -> tuple[Array, Array]:
        model, n = self.models(step), self.models(step).n
        packet, arrived = usable(heard.sent)
        applied, known = usable(heard.applied)
        self._input = np.where(known, applied, self._input)
        belief, process, v, of_input, unrelated = with_noise(belief, n, model.p, model.m, model.p)
        x, w = belief[:, :n], belief[:, n:]
        gap = self._unknowns.decoded(packet, w) - model.C @ x - self._roots[1] @ v
        gap[..., -1] -= model.output_offset
        # An input that went unheard is taken to be the last one, give or take its usual spread.
        doubt = (~known * np.sqrt(2) * model.spread.command)[..., None] * of_input
        onward = model.A @ x + self._roots[0] @ process + model.B @ doubt
        onward[..., -1] += self._input @ model.B.T + model.drift
        read = (arrived & self._unknowns.readable)[..., None]
        return np.concatenate([onward, w], axis=1), np.where(read, gap, unrelated)


def usable(values: Array) -> tuple[Array, Mask]:
    """The values with 0 for each that is missing or absurd, and which are not."""
    fit = abs(values) < LARGEST_VALUE
    return np.where(fit, values, 0), fit
