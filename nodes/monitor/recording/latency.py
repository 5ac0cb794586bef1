"""Percentiles of the loop's latency, in constant memory."""

from collections.abc import Sequence

import numpy as np

_EDGES = np.geomspace(1e-6, 1e3, 2084)  # seconds, each 1% above the last


class Latencies:
    def __init__(self) -> None:
        self._counts = np.zeros(len(_EDGES) + 1, np.int64)
        self._longest = 0.0

    def add(self, seconds: Sequence[float]) -> None:
        np.add.at(self._counts, np.searchsorted(_EDGES, seconds), 1)
        self._longest = max([self._longest, *seconds])

    def milliseconds(self) -> dict[str, float] | None:
        if not (total := self._counts.sum()):
            return None
        shares = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}
        bins = np.searchsorted(self._counts.cumsum(), [share * total for share in shares.values()])
        seconds = np.minimum(np.append(_EDGES, np.inf)[bins], self._longest)
        return {
            name: round(1000 * float(each), 3) for name, each in zip(shares, seconds, strict=True)
        }
