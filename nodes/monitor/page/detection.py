"""Whether the alarms since the attack began are more than chance explains."""

import math
from typing import NamedTuple

from nodes.monitor.recording.recorder import Columns
from sigmaloop.spec.component import Table

_DEVIATIONS = 3.0
_LOUD = 5.0  # times the threshold; χ² at a 1% rate gets there less than once in 10⁸ steps


class AlarmCount(NamedTuple):
    """Alarms from step `first` to step `last`, in the run and in its attack-free twin."""

    first: int
    last: int
    alarms: int
    twin_alarms: int

    @property
    def too_many(self) -> bool:
        """A sign test, and a doubling: over a long run even 1.1% against 1% is significant."""
        alarms, twin = self.alarms, self.twin_alarms
        return alarms > 2 * twin and alarms - twin >= _DEVIATIONS * math.sqrt(alarms + twin)


class Detection:
    """An attack is caught by too many alarms, or by one that is too loud. It then stays caught."""

    def __init__(self, threshold: float | None) -> None:
        self.count: AlarmCount | None = None  # None until the attack begins
        self.too_many: AlarmCount | None = None  # the latest count that had too many
        self.too_loud: float | None = None  # the statistic's peak, in thresholds
        self.hid_for: int | None = None  # the stealth time, if it was over when it was caught
        self._threshold = threshold
        self._twin_before = 0

    @property
    def caught(self) -> bool:
        return self.too_many is not None or self.too_loud is not None

    def add(self, columns: Columns, results: Table) -> None:
        """Take the next rows, and the run's results from step 0 to their end."""
        self._count(columns, results["baseline_alarms"])
        if self.count is None:
            return
        if not self.caught:
            self.hid_for = results["stealth_time"]
        if self.count.too_many:
            self.too_many = self.count
        peak, twin_peak = results["peak_statistic"] or 0, results["baseline_peak"] or 0
        if self._threshold and peak > _LOUD * max(self._threshold, twin_peak):
            self.too_loud = peak / self._threshold

    def _count(self, columns: Columns, twin_total: int) -> None:
        steps, alarms, attacked = columns["step"], columns["alarm"], columns["attacked"]
        if self.count is None:
            if not attacked.any():
                self._twin_before = twin_total
                return
            # Until the attack, the run and its twin raise the same alarms.
            start = int(attacked.argmax())
            self._twin_before = min(self._twin_before + int(alarms[:start].sum()), twin_total)
            self.count, alarms = AlarmCount(int(steps[start]), 0, 0, 0), alarms[start:]
        self.count = self.count._replace(
            last=int(steps[-1]),
            alarms=self.count.alarms + int(alarms.sum()),
            twin_alarms=twin_total - self._twin_before,
        )
