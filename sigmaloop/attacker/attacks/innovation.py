"""The sign-flipped residual."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.attacker.attacks.base import Tap
from sigmaloop.attacker.attacks.briefing import WholePacketAttack
from sigmaloop.base.arrays import Array, apply, for_trials, squared_norms
from sigmaloop.base.errors import InputError
from sigmaloop.spec.component import Link
from sigmaloop.spec.model import Model, by_step
from sigmaloop.theory.feedback import as_estimate_feedback

_BACKLOG = 2000  # packets, two a step; a filter has forgotten older ones
_CONVINCING = 40  # twice a log-likelihood ratio, which chance reaches with probability e⁻²⁰


@dataclass(kw_only=True)
class Innovation(WholePacketAttack):
    """Flips the sign of the residual, which leaves its distribution as it was.

    The attacker runs the estimator's filter on the true outputs, which gives the honest residual z.
    It also follows the gap d between the estimator's prediction and its own, and injects

        yᵃ = C d − 2 z,    whereupon    d ← A (d − 2 K z).

    The estimator then meets the residual −z. The filter needs the commands, and those overheard
    may be coded. So a second copy computes them from L, and takes over if it fits clearly better.
    """

    kind = "innovation"
    targets = ("sensor",)

    def settle(self, model: Model) -> None:
        if not self.touches_every_channel(model):
            raise InputError(
                "channels", "an untouched sensor would show the estimate's drift; omit this key."
            )

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        self._loops = by_step(model, as_estimate_feedback)
        super().prepare(model := self._loops(0), keys)
        self._backlog: deque[tuple[Link, int, Array]] = deque(maxlen=_BACKLOG)
        self._overhearing, self._computing = (_Filter(model, self.trials) for _ in range(2))
        self._gap = np.zeros((self.trials, model.n))
        self._command = for_trials(model.u_target, self.trials)
        self._begun = False

    def listen(self, tap: Tap) -> None:
        if self.learns and tap.step < (self.start or 0):  # there is no Σ̂ to read it with yet
            self._backlog.append((tap.link, tap.step, tap.values))
            return
        while self._backlog:
            link, step, values = self._backlog.popleft()
            self._follow(link, step, tap.decode(values) if link == tap.link else values)
        self._follow(tap.link, tap.step, tap.decode(tap.values))

    def tamper(self, tap: Tap) -> Array:
        coded = self._overhearing.misfit > self._computing.misfit + _CONVINCING
        residual = np.where(coded[:, None], self._computing.residual, self._overhearing.residual)
        flip = -2 * residual * tap.active[:, None]
        injection = apply(self.model.C, self._gap) + flip
        self._gap += apply(self.model.K, flip)
        return tap.values + tap.disguise(injection)

    def _follow(self, link: Link, step: int, signal: Array) -> None:
        model = self._loops(max(step - 1, 0))
        if link == "actuator":
            self._command = signal
            return
        if self._begun:
            self._overhearing.predict(model, self._command)
            estimate = self._computing.mean + self._gap
            self._computing.predict(model, apply(model.L, estimate) + model.feedforward)
            self._gap = apply(model.A, self._gap)
        self._begun = True
        self._overhearing.correct(signal)
        self._computing.correct(signal)


class _Filter:
    """The steady-state filter. `misfit` is the sum of zᵀS⁻¹z so far."""

    def __init__(self, model: Model, trials: int) -> None:
        self._model = model
        self._whiten = np.linalg.inv(np.linalg.cholesky(model.S))
        self.mean = for_trials(model.first_estimate, trials)
        self.misfit = np.zeros(trials)

    def predict(self, model: Model, command: Array) -> None:
        applied = np.clip(command, model.u_min, model.u_max)
        self.mean = apply(model.A, self.mean) + apply(model.B, applied) + model.drift

    def correct(self, y: Array) -> None:
        self.residual = y - apply(self._model.C, self.mean) - self._model.output_offset
        self.mean += apply(self._model.K, self.residual)
        self.misfit += squared_norms(apply(self._whiten, self.residual))
