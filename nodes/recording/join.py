"""Putting the four reporters' rows of each step side by side."""

import math
from typing import Any

import numpy as np

from nodes.link_ends import NO_CHECKSUM
from protocol.messages import REPORTERS
from sigmaloop.experiment import Experiment

Row = list[Any]

_STRAGGLING = 1.5  # seconds that a wall-clock step waits for a node that may be dead


class Join:
    """Releases steps in order. On the wall clock, a dead node's rows are stood in for."""

    def __init__(self, experiment: Experiment) -> None:
        self.released = 0
        self._rows: dict[str, dict[int, Row]] = {role: {} for role in REPORTERS}
        self.latest: dict[str, int] = dict.fromkeys(REPORTERS, -1)
        clock, model = experiment.clock, experiment.model
        self._lag = math.ceil(_STRAGGLING / clock.period) + 2 if clock.real_time else None
        detectors = len(experiment.estimator.detectors)
        estimator_width = model.n + model.m + 2 * model.p + detectors
        missing = [1, 0, 0, 0]
        self._stand_ins: dict[str, Row] = {
            "sensor": [0, _unknown(model.p), NO_CHECKSUM],
            "estimator": [
                0, _unknown(estimator_width), bytes(detectors), -1, *[NO_CHECKSUM] * 2, *missing
            ],
            "actuator": [0, {}, NO_CHECKSUM, *missing],
        }  # fmt: skip

    def add(self, role: str, rows: list[Row]) -> None:
        if rows:
            self._rows[role].update({row[0]: row for row in rows if row[0] >= self.released})
            self.latest[role] = max(self.latest[role], rows[-1][0])

    def release(self, *, final: bool = False) -> dict[str, list[Row]] | None:
        """The rows of every step that is ready. `final` waits for no straggler."""
        last = min(self.latest.values())
        if self._lag is not None:
            last = max(last, self.latest["plant"] - (0 if final else self._lag))
        steps = range(self.released, last + 1)
        if not steps:
            return None
        self.released = steps.stop
        return {
            role: [rows.pop(step, []) or self._stand_ins[role] for step in steps]
            for role, rows in self._rows.items()
        }


def _unknown(width: int) -> bytes:
    return np.full(width, np.nan).tobytes()
