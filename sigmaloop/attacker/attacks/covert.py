"""The attack of Theorem 2: push the plant, and take the push's effect out of the measurements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.attacker.attacks.base import Attack, Tap, Target
from sigmaloop.base.arrays import Array, apply
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_vector
from sigmaloop.spec.component import Numbers, parameter, settled
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class Covert(Attack):
    """Adds `input` to the commands and hides its effect from the sensors, so that Δz = 0.

        Δx⁺ = A Δx + B uᵃ,    yᵃ = −C Δx

    It needs no unstable mode, but without one its damage is bounded.
    """

    kind = "covert"
    targets = ("both",)
    link: Target = parameter("both", doc="always both links")
    input: Numbers = parameter(0.1, doc="uᵃ, added to the command: a number, or one an input")
    push: Array = settled()

    def settle(self, model: Model) -> None:
        if self.channels is not None:
            raise InputError(
                "channels",
                "the covert attack needs every sensor; omit this key, and put zeros in `input` "
                "for the actuators to leave alone.",
            )
        self.push = as_vector(self.input, "input", model.m)

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        super().prepare(model, keys)
        self.limited = bool(np.isfinite([model.u_min, model.u_max]).any())
        self.deviation = np.zeros((1, model.n))
        self.pushed = np.zeros((1, model.m))
        self.reached: int | None = None  # the step that `deviation` belongs to

    def tamper(self, tap: Tap) -> Array:
        self._catch_up(tap.step)
        model = self.model
        if tap.link == "sensor":
            return self.inject(tap, -apply(model.C, self.deviation))
        self.pushed = injection = self.push * tap.active[:, None]
        if self.limited:  # only the part that the actuator lets through is to be hidden
            command = tap.decode(tap.values)
            limits = model.u_min, model.u_max
            self.pushed = np.clip(command + injection, *limits) - np.clip(command, *limits)
        return self.inject(tap, injection)

    def _catch_up(self, step: int) -> None:
        """The plant moves on even in a step whose packets never reached the attacker."""
        for _ in range(0 if self.reached is None else step - self.reached):
            self.deviation = apply(self.model.A, self.deviation) + apply(self.model.B, self.pushed)
        self.reached = step
