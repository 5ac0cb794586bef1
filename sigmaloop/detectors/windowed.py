"""The χ² test on a sliding window."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.arrays import Array
from sigmaloop.detectors.base import Evidence
from sigmaloop.detectors.window import WindowDetector


@dataclass(kw_only=True)
class Windowed(WindowDetector):
    """Alarms when zᵀS⁻¹z, summed over a window, passes its χ² quantile."""

    kind = "windowed"

    def thresholds(self, degrees: Array) -> Array:
        return np.array([self.chi2_threshold(each) for each in degrees])

    def statistic(self, evidence: Evidence) -> Array:
        total, count = self.slide(evidence.g)
        statistic: Array = total * self.stretch[count - 1]
        return statistic
