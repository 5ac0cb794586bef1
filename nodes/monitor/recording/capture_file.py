"""Writing the frames that the trusted ends of both attacked links saw, in order of time."""

import heapq
import math
from collections.abc import Sequence
from pathlib import Path

from nodes.monitor.recording.folder import CAPTURE, Appender
from protocol import capture
from protocol.telemetry import Telemetry

_HELD = 4096  # frames kept back, since each node reports in batches of its own


class CaptureFile(Appender):
    def __init__(self, folder: Path, sensors: Sequence[str]) -> None:
        self._sensors = sensors
        super().__init__(folder / CAPTURE)
        self.append(capture.FILE_HEADER)
        self._held: list[capture.Captured] = []

    def add(self, telemetry: Telemetry) -> None:
        node = telemetry.origin
        for each in telemetry.detail.captured:
            ends = (node, "attacker") if each.outgoing else ("attacker", node)
            heapq.heappush(self._held, capture.Captured(each.time, *ends, each.length, each.frame))
        self.flush(-math.inf)

    def flush(self, before: float) -> None:
        ready = []
        while self._held and (len(self._held) > _HELD or self._held[0].time < before):
            ready.append(capture.record(heapq.heappop(self._held), self._sensors))
        self.append(b"".join(ready))
