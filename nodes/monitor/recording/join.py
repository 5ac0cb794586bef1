"""Putting the reporters' rows of each step side by side."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np

from protocol.messages import NO_NOTE, REPORTERS, with_sensors
from protocol.telemetry import (
    ActuatorRow,
    DeviceCounts,
    EstimatorSignals,
    JointEstimatorRow,
    LastPlantRow,
    Row,
    SensorRow,
)
from sigmaloop.base.arrays import AnyArray
from sigmaloop.base.limits import NEVER
from sigmaloop.spec.experiment import Experiment

_STRAGGLING = 1.5  # seconds that a wall-clock step waits for a node that may be dead

Columns = dict[str, AnyArray]  # of the trace; a signal has a second axis, for its channels
OneKind = TypeVar("OneKind", bound=Row)


class Steps(NamedTuple):
    """Each reporter's rows of the same consecutive steps."""

    plant: list[LastPlantRow]
    sensors: list[tuple[SensorRow, ...]]  # for each step, every device's
    estimator: list[JointEstimatorRow]
    actuator: list[ActuatorRow]

    def first(self, count: int) -> "Steps":
        return Steps._make(each[:count] for each in self)


class Join:
    """Releases steps in order. On the wall clock, a dead node's rows are stood in for."""

    def __init__(self, experiment: Experiment) -> None:
        self.released = 0
        self._trip = NEVER  # the step of it, after which the plant alone reports
        sensors = experiment.estimator.sensors
        self.sensors = [each.role for each in sensors]
        self.latest = dict.fromkeys(with_sensors(REPORTERS, self.sensors), -1)
        self._rows: dict[str, dict[int, Row]] = {role: {} for role in self.latest}
        clock, model = experiment.clock, experiment.model
        self._lag = math.ceil(_STRAGGLING / clock.period) + 2 if clock.real_time else None
        detectors = len(experiment.estimator.detectors)
        width = sum(EstimatorSignals.widths(model.n, model.m, model.p, detectors))
        self._no_sensors = {each.role: SensorRow(-1, _unknown(each.link.width)) for each in sensors}
        absent = (DeviceCounts(),) * len(experiment.estimator.devices)
        self._no_estimator = JointEstimatorRow(
            -1, _unknown(width), bytes(detectors), devices=absent
        )

    def add(self, role: str, rows: Sequence[Row]) -> None:
        if rows:
            self._rows[role].update({row.step: row for row in rows if row.step >= self.released})
            self.latest[role] = max(self.latest[role], rows[-1].step)
        if role == "plant":
            trips = (row.step for row in cast(list[LastPlantRow], rows) if row.tripped)
            self._trip = next(trips, self._trip)

    def release(self, *, final: bool = False) -> Steps | None:
        """The rows of every step that is ready. `final` waits for no straggler."""
        last = min(self.latest.values())
        if last >= self._trip:
            last = self.latest["plant"]
        elif self._lag is not None:
            waited = min(self.latest["plant"], self._trip) - self._lag
            last = self.latest["plant"] if final else max(last, waited)
        steps = range(self.released, last + 1)
        if not steps:
            return None
        self.released = steps.stop

        def take(role: str, stand_in: OneKind) -> list[OneKind]:
            return cast(list[OneKind], [self._rows[role].pop(step, stand_in) for step in steps])

        return Steps(
            cast(list[LastPlantRow], [self._rows["plant"].pop(step) for step in steps]),
            list(zip(*(take(*each) for each in self._no_sensors.items()), strict=True)),
            take("estimator", self._no_estimator),
            take("actuator", ActuatorRow(-1, NO_NOTE)),
        )


def _unknown(width: int) -> bytes:
    return np.full(width, np.nan).tobytes()
