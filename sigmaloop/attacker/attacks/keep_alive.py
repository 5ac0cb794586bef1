"""Feeding the actuator's watchdog after the estimator has fallen silent."""

from collections.abc import Sequence
from dataclasses import dataclass

from sigmaloop.attacker.attacks.base import Attack, Tap, Target
from sigmaloop.base.arrays import Array, Mask, choose, for_trials
from sigmaloop.base.errors import InputError
from sigmaloop.spec.component import parameter
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class KeepAlive(Attack):
    """Sends the last command again whenever none comes, so that a trip never reaches the plant.

    The estimator trips by falling silent. That fails on a link whose packets can be forged.
    """

    kind = "keep-alive"
    targets = ("actuator",)
    link: Target = parameter("actuator", doc="the link attacked: only actuator")

    def settle(self, model: Model) -> None:
        if not self.touches_every_channel(model):
            raise InputError("channels", "it invents whole packets; omit this key.")

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        super().prepare(model, keys)
        self._last = for_trials(model.u_target, self.trials)

    def fill(self, tap: Tap, absent: Mask) -> Array:
        """The packet, with the last command in the trials that have none. It sees every step."""
        self._last = choose(absent, self._last, tap.decode(tap.values))
        invented = absent & tap.active
        return (
            choose(invented, tap.encode(self._last), tap.values) if invented.any() else tap.values
        )
