"""Tests on a sliding window of residuals: too loud, or either too loud or too quiet."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array, Counts
from sigmaloop.defender.detectors.base import Detector, Evidence
from sigmaloop.spec.component import parameter, settled
from sigmaloop.spec.model import Model

_QUIETEST = 1e-300  # keeps the statistic of an all-zero window finite


@dataclass(kw_only=True)
class WindowDetector(Detector):
    """Tests the sum of g over the last k ≤ `window` measurements, which is χ² with kp degrees.

    A window that is still filling has its own exact threshold. Its statistic is stretched by the
    ratio of the two thresholds, so that one `threshold` serves from the first step.
    """

    window: int = parameter(10, doc="measurements summed", ge=1, le=10_000)
    threshold: float = settled()
    stretch: Array = settled()

    def __post_init__(self) -> None:
        if self.window == 1:
            vars(self)["declares"] = ("memoryless",)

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
