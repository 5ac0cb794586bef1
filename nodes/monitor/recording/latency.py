"""Percentiles of the loop's latency in constant memory, and the period that it could hold."""

import math
from collections.abc import Sequence

import numpy as np

from sigmaloop.spec.component import Table

_EDGES = np.geomspace(1e-6, 1e3, 2084)  # seconds, each 1% above the last
_TOO_MANY_MISSED = 0.05


class Latencies:
    def __init__(self) -> None:
        self._counts = np.zeros(len(_EDGES) + 1, np.int64)
        self._longest = 0.0

    def add(self, seconds: Sequence[float]) -> None:
        np.add.at(self._counts, np.searchsorted(_EDGES, seconds), 1)
        self._longest = max([self._longest, *seconds])

    def quantile(self, share: float) -> float | None:
        if not (total := self._counts.sum()):
            return None
        found = np.searchsorted(self._counts.cumsum(), share * total)
        return min(float(np.append(_EDGES, np.inf)[found]), self._longest)

    def milliseconds(self) -> dict[str, float] | None:
        shares = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}
        found = {name: self.quantile(share) for name, share in shares.items()}
        return {name: round(1000 * each, 3) for name, each in found.items() if each} or None


class Laps:
    """How long each step would have taken with the ring to itself.

    At too short a period steps queue, and latency grows without limit. A step then needs at most
    the quickest lap seen, plus the time by which its command came after the one before.
    """

    def __init__(self, period: float) -> None:
        self._period, self._quickest, self._last = period, math.inf, math.inf
        self._laps = Latencies()

    def add(self, latencies: Sequence[float]) -> None:
        laps = []
        for latency in latencies:
            self._quickest = min(self._quickest, latency)
            gap = max(self._period + latency - self._last, 0)
            laps.append(min(latency, self._quickest + gap))
            self._last = latency
        self._laps.add(laps)

    def period_needed(self) -> float | None:
        """In seconds, for 99% of the steps, rounded up to two digits."""
        if not (lap := self._laps.quantile(0.99)):
            return None
        digit = 10.0 ** (math.floor(math.log10(lap)) - 1)
        return float(f"{math.ceil(lap / digit) * digit:.2g}")


def too_fast(summary: Table) -> str | None:
    """The sentence that must come before the results of a run that missed many deadlines."""
    missed, steps = summary.get("missed_deadlines") or 0, summary.get("steps") or 0
    if missed <= _TOO_MANY_MISSED * steps:
        return None
    cure = "no command came back at all, so raise clock.period a good deal"
    if needed := summary.get("period_needed"):
        cure = f"with every node up, this machine could hold clock.period = {needed:g} or longer"
    return (
        f"the loop missed {missed:,} of its {steps:,} deadlines, so its alarms and damage tell of "
        f"lateness, not of an attack; {cure}."
    )
