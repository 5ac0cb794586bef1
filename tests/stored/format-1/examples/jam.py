"""An attack of your own."""

from dataclasses import dataclass

import numpy as np

from sigmaloop import Attack, parameter


@dataclass(kw_only=True)
class Jam(Attack):
    """Adds white noise to the sensors."""

    kind = "jam"
    targets = ("sensor",)
    strength: float = parameter(1.0, doc="the noise, in deviations of the residual", gt=0)

    def settle(self, model):
        deviations = np.sqrt(np.diag(model.S))
        self.size = self.strength * deviations[self.channels or slice(None)]

    def tamper(self, tap):
        return self.inject(tap, self.size * self.normals(tap, len(self.size)))
