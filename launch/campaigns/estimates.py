"""Estimates with their 95% intervals: proportions, censored times and ROC curves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv

from sigmaloop.base.arrays import Array

_TAIL = 0.025
_CURVE_POINTS = 100
_ROUNDING = 1e-9  # a product of fractions that is one half exactly may come out a little above


def clopper_pearson(hits: ArrayLike, count: ArrayLike) -> tuple[Array, Array]:
    """The exact interval of a proportion. It covers at least 95% even at 0 hits, or at all."""
    hits = np.asarray(hits, float)
    misses = np.asarray(count, float) - hits
    low = np.where(hits > 0, betaincinv(hits, misses + 1, _TAIL), 0.0)
    high = np.where(misses > 0, betaincinv(hits + 1, misses, 1 - _TAIL), 1.0)
    return low, high


def paired_p_value(only_first: int, only_second: int) -> float:
    """McNemar's exact test, one-sided, that the first of a pair hits more often than the second."""
    return float(betainc(only_first, only_second + 1, 0.5)) if only_first else 1.0


@dataclass(frozen=True)
class Survival:
    """Kaplan and Meier's estimate of the share of trials whose event comes after each time."""

    times: Array
    share: Array
    low: Array
    high: Array
    horizon: int  # the most steps for which any trial was watched

    def median(self) -> tuple[int | None, int, int | None]:
        """The median and its interval. None lies past what was watched."""
        median, low, high = (self._halved(each) for each in (self.share, self.low, self.high))
        return median, self.horizon if low is None else low, high

    def curve(self) -> tuple[Array, Array]:
        """The corners of the step function, thinned to where it has fallen by another 1%."""
        kept = np.diff(np.ceil(self.share * _CURVE_POINTS), prepend=np.inf) < 0
        last = self.share[-1] if len(self.share) else 1.0
        return np.append(self.times[kept], self.horizon), np.append(self.share[kept], last)

    def _halved(self, share: Array) -> int | None:
        reached = self.times[share <= 0.5 + _ROUNDING]
        return int(reached[0]) if len(reached) else None


def kaplan_meier(times: Array, watched: Array) -> Survival:
    """`times` is NaN where the event had not come in the `watched` steps, 0 to watched − 1."""
    censored = np.isnan(times)
    last_seen = np.sort(np.where(censored, watched - 1, times))
    moments, events = np.unique(times[~censored], return_counts=True)
    at_risk = len(times) - np.searchsorted(last_seen, moments)
    share = np.cumprod(1 - events / at_risk, dtype=np.float64)
    # Peto's effective sample size. Until a trial is censored it is the number of trials, and the
    # median's interval is then the exact one from order statistics.
    size = at_risk / np.append(1.0, share)[:-1]
    low, high = clopper_pearson(share * size, size)
    return Survival(moments, share, low, high, int(watched.max()))


def roc(attacked: Array, quiet: Array) -> tuple[Array, Array, float]:
    """False-alarm and detection probabilities as the threshold falls, and the exact area.

    The arguments are each trial's largest statistic. NaN, no statistic at all, passes no threshold.
    """
    attacked, quiet = (np.sort(np.where(np.isnan(x), -np.inf, x)) for x in (attacked, quiet))
    below = np.searchsorted(quiet, attacked, "left").sum()
    not_above = np.searchsorted(quiet, attacked, "right").sum()
    area = float(below + not_above) / (2 * len(attacked) * len(quiet))
    levels = np.append(np.linspace(0, 1, _CURVE_POINTS // 2 + 1), 1 - np.geomspace(1e-4, 0.01, 7))
    marks = [x[np.round(levels * (len(x) - 1)).astype(int)] for x in (attacked, quiet)]
    thresholds = np.unique(np.concatenate(marks))[::-1]

    def passing(peaks: Array) -> Array:
        share = 1 - np.searchsorted(peaks, thresholds, "right") / len(peaks)
        return np.append(share, 1.0)

    return passing(quiet), passing(attacked), area
