"""The likelihood-ratio test on the residual's variance."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.arrays import Array
from sigmaloop.detectors.base import Evidence
from sigmaloop.detectors.window import WindowDetector

_QUIETEST = 1e-300  # keeps the statistic of an all-zero window finite


@dataclass(kw_only=True)
class TwoSided(WindowDetector):
    """Alarms when a window of residuals is too loud or too quiet.

    With d degrees of freedom in the window and r = Σg / d, twice the log-likelihood ratio of
    "the covariance is rS" to "it is S" is

        d (r − 1 − ln r),

    which is 0 at r = 1 and grows on both sides.
    """

    kind = "two-sided"

    def thresholds(self, degrees: Array) -> Array:
        from scipy.special import chdtr, chdtrc  # SciPy stays out of the nodes

        # The ratios u/(eᵘ − 1) and u + u/(eᵘ − 1) have the same statistic, so bisect on u.
        low, high = np.zeros_like(degrees), np.full_like(degrees, 700)
        for _ in range(70):
            u = (low + high) / 2
            quiet = u / np.expm1(u)
            rate = chdtr(degrees, degrees * quiet) + chdtrc(degrees, degrees * (quiet + u))
            too_often = rate > self.false_alarm_rate
            low, high = np.where(too_often, u, low), np.where(too_often, high, u)
        return _log_ratio(quiet, degrees)

    def statistic(self, evidence: Evidence) -> Array:
        total, count = self.slide(evidence.g)
        degrees = (count * self.model.p).astype(np.float64)
        statistic: Array = _log_ratio(total / degrees, degrees) * self.stretch[count - 1]
        return statistic


def _log_ratio(ratio: Array, degrees: Array) -> Array:
    value: Array = degrees * (ratio - 1 - np.log(np.maximum(ratio, _QUIETEST)))
    return value
