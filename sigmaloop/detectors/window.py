"""What the detectors with a sliding window share."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.arrays import Array, Counts
from sigmaloop.component import parameter
from sigmaloop.detectors.base import Detector
from sigmaloop.model import Model


@dataclass(kw_only=True)
class WindowDetector(Detector):
    """Tests the sum of g over the last k ≤ `window` measurements, which is χ² with kp degrees.

    A window that is still filling has its own exact threshold. Its statistic is stretched by the
    ratio of the two thresholds, so that one `threshold` serves from the first step.
    """

    window: int = parameter(10, doc="measurements summed", ge=1, le=10_000)

    def thresholds(self, degrees: Array) -> Array:
        """The statistic's threshold for each number of degrees of freedom."""
        raise NotImplementedError

    def settle(self, model: Model) -> None:
        thresholds = self.thresholds(model.p * np.arange(1.0, self.window + 1))
        self.threshold = float(thresholds[-1])
        self.stretch = self.threshold / thresholds
        if self.window > 1:
            self.warn_unless_white(model)

    def prepare(self, model: Model, trials: int) -> None:
        super().prepare(model, trials)
        self.memory = np.zeros((trials, 1 + self.window), order="F")  # k, then g, newest first

    def slide(self, g: Array) -> tuple[Array, Counts]:
        """Take in g, and return the window's sum and how many measurements it holds."""
        memory = np.empty_like(self.memory)
        memory[:, 0] = np.minimum(self.memory[:, 0] + 1, self.window)
        memory[:, 1] = g
        memory[:, 2:] = self.memory[:, 1:-1]
        self.memory = memory
        # Summed afresh: a running total would keep the rounding of one huge g for ever.
        return memory[:, 1:].sum(axis=1), memory[:, 0].astype(np.int64)
