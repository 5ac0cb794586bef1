"""The sign-flipped residual."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sigmaloop.arrays import Array, apply, for_trials
from sigmaloop.attacks.base import Attack, Tap
from sigmaloop.component import Link, parameter
from sigmaloop.errors import InputError
from sigmaloop.model import Model

_BACKLOG = 2000  # packets, two a step; a filter has forgotten older ones


@dataclass(kw_only=True)
class Innovation(Attack):
    """Flips the sign of the residual, which leaves its distribution as it was.

    The attacker runs the estimator's filter on the true outputs, which gives the honest residual z.
    It also follows the gap d between the estimator's prediction and its own, and injects

        yᵃ = C d − 2 z,    whereupon    d ← A (d − 2 K z).

    The estimator then meets the residual −z.
    """

    kind = "innovation"
    targets = ("sensor",)
    commands: Literal["overheard", "computed"] = parameter(
        "overheard", doc="read u from the actuator link, or compute it when that link is coded"
    )

    def settle(self, model: Model) -> None:
        if not self.touches_every_channel(model):
            raise InputError(
                "channels", "an untouched sensor would show the estimate's drift; omit this key."
            )

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        super().prepare(model, keys)
        self._backlog: deque[tuple[Link, Array]] = deque(maxlen=_BACKLOG)
        self._estimate: Array | None = None
        self._gap = np.zeros((self.trials, model.n))
        self._command = for_trials(model.u_target, self.trials)

    def listen(self, tap: Tap) -> None:
        if self.learns and tap.step < (self.start or 0):  # there is no Σ̂ to read it with yet
            self._backlog.append((tap.link, tap.values))
            return
        while self._backlog:
            link, values = self._backlog.popleft()
            self._follow(link, tap.decode(values) if link == tap.link else values)
        self._follow(tap.link, tap.decode(tap.values))

    def tamper(self, tap: Tap) -> Array:
        flip = -2 * self._residual * tap.active[:, None]
        injection = apply(self.model.C, self._gap) + flip
        self._gap += apply(self.model.K, flip)
        return tap.values + tap.disguise(injection)

    def _follow(self, link: Link, signal: Array) -> None:
        if link == "actuator":
            self._command = signal
            return
        prediction = self._predict()
        self._residual = signal - apply(self.model.C, prediction)
        self._estimate = prediction + apply(self.model.K, self._residual)

    def _predict(self) -> Array:
        model = self.model
        if self._estimate is None:
            return for_trials(model.first_estimate, self.trials)
        command = self._command
        if self.commands == "computed":
            command = apply(model.L, self._estimate + self._gap) + model.feedforward
        self._gap = apply(model.A, self._gap)
        applied = np.clip(command, model.u_min, model.u_max)
        return apply(model.A, self._estimate) + apply(model.B, applied)
