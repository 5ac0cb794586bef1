"""Adding an offset that grows steadily."""

from dataclasses import dataclass

from sigmaloop.arrays import Array
from sigmaloop.attacks.base import Attack, Tap
from sigmaloop.attacks.sizes import for_each_link
from sigmaloop.component import Numbers, parameter
from sigmaloop.model import Model


@dataclass(kw_only=True)
class Ramp(Attack):
    """Adds `slope` times the steps since the attack's first."""

    kind = "ramp"
    slope: Numbers | None = parameter(
        None, doc="the rise a step, or one a channel; omitted: 0.05 deviations of the link's noise"
    )

    def settle(self, model: Model) -> None:
        self.slopes = for_each_link(self, model, self.slope, "slope", deviations=0.05)

    def tamper(self, tap: Tap) -> Array:
        return self.inject(tap, tap.elapsed[:, None] * self.slopes[tap.link])
