"""The step at which an attack is caught: when its alarms are more than false alarms explain."""

import numpy as np
from numpy.typing import ArrayLike

from sigmaloop.base.arrays import AnyArray, Array, Counts, Mask
from sigmaloop.plugins.registry import declares
from sigmaloop.simulation.scores import Measures
from sigmaloop.spec.component import ComponentSpec
from sigmaloop.spec.experiment import Experiment

LOUD = 5.0  # times the threshold; χ² at a 1% rate gets there less than once in 10⁸ steps
_DEVIATIONS = 3.0
_USUAL_BURST = 10.0  # that of `cusum` with its default drift


def too_many(alarms: ArrayLike, usual: ArrayLike, burst: float = 1) -> Mask:
    """A sign test, and a doubling: over a long run even 1.1% against 1% is significant.

    False alarms that come in bursts spread more widely, by the root of a burst's length.
    """
    ours, theirs = np.asarray(alarms), np.ceil(usual)
    spread = np.sqrt(burst * (ours + theirs))
    return np.asarray((ours > 2 * theirs) & (ours - theirs >= _DEVIATIONS * spread))


class Catch:
    """Tests every step, so the answer does not depend on how the rows arrive. It never changes."""

    def __init__(self, experiment: Experiment) -> None:
        detectors = experiment.estimator.detectors
        self.step: int | None = None
        self.alarms_before = 0  # the attack
        self._start: int | None = None
        self._threshold = float(detectors[0].attributes["threshold"])
        self._burst = max(map(_burst_length, detectors))
        self._alarms = self._usual_alarms = self._usual_peak = 0.0

    def add(self, steps: Counts, measures: Measures) -> None:
        """`measures` may go on past `steps`, which end where the run did."""
        if self.step is not None:
            return
        since = _rows(measures, len(steps))
        if self._start is None:
            first = int(np.append(since["attacked_steps"], True).argmax())
            self.alarms_before += int(since["alarms"][:first].sum())
            self._start = int(steps[first]) if first < len(steps) else None
            steps, since = steps[first:], {name: each[first:] for name, each in since.items()}
        if len(steps):
            self._test(steps, since)

    def _test(self, steps: Counts, measures: Measures) -> None:
        usual_alarms, usual_statistic = self._usual(measures)
        alarms = self._alarms + measures["alarms"].cumsum()
        usual = self._usual_alarms + usual_alarms.cumsum()
        peak = np.fmax(self._usual_peak, np.fmax.accumulate(usual_statistic))
        self._alarms, self._usual_alarms, self._usual_peak = alarms[-1], usual[-1], peak[-1]
        loud = (self._threshold > 0) & (measures["peak"] / LOUD > np.fmax(self._threshold, peak))
        if (caught := too_many(alarms, usual, self._burst) | loud).any():
            self.step = int(steps[caught.argmax()])

    def _usual(self, measures: Measures) -> tuple[Array, Array]:
        """The alarms and the statistic that each step would have had with no attack."""
        return measures["baseline_alarms"], measures["baseline_peak"]


class CatchWithoutTwin(Catch):
    """The yardstick is the rate of alarms before the attack, or else the one asked for."""

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        detectors = experiment.estimator.detectors
        self._asked: float = sum(each.attributes["false_alarm_rate"] for each in detectors)

    def _usual(self, measures: Measures) -> tuple[Array, Array]:
        rate = max(self._asked, self.alarms_before / (self._start or 1))
        return np.full(len(measures["alarms"]), rate), np.full(len(measures["alarms"]), np.inf)


def _rows(measures: Measures, count: int) -> dict[str, AnyArray]:
    names = ("attacked_steps", "alarms", "baseline_alarms", "peak", "baseline_peak")
    return {name: np.resize(measures[name], count) for name in names}


def _burst_length(detector: ComponentSpec) -> float:
    if declares(detector, "memoryless"):
        return 1
    window = detector.attributes.get("window")
    return max(1, window / 2) if isinstance(window, int) else _USUAL_BURST
