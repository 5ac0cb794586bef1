"""A detector of your own."""

from dataclasses import dataclass

import numpy as np

from sigmaloop import Detector, parameter


@dataclass(kw_only=True)
class Ewma(Detector):
    """Alarms when a moving average of the residual strays from zero."""

    kind = "ewma"
    weight: float = parameter(0.1, doc="the share of the newest residual", gt=0, le=1)

    def settle(self, model):
        self.threshold = self.chi2_threshold(model.p)  # or self.simulated_threshold(model)
        self.warn_unless_white(model)

    def prepare(self, model, trials):
        super().prepare(model, trials)
        self.memory = np.zeros((trials, model.p))

    def statistic(self, evidence):
        self.memory = (1 - self.weight) * self.memory + self.weight * evidence.whitened
        return (self.memory**2).sum(axis=1) * (2 - self.weight) / self.weight
