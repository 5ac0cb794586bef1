"""Recording a run round a real device, which has no known state and no twin."""

from collections.abc import Iterator

import numpy as np

from nodes.monitor.recording.catch import CatchWithoutTwin
from nodes.monitor.recording.join import Columns, Steps
from nodes.monitor.recording.recorder import Recorder
from protocol.telemetry import PlantSignals
from sigmaloop.base.arrays import Counts
from sigmaloop.simulation.closed_loop import Frame
from sigmaloop.simulation.scores import Measures
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment
from sigmaloop.theory.output_limits import output_limits

NO_TWIN = (
    "the plant is a device, so its true state is unknown and it has no attack-free twin. Damage, "
    "stealth time and control cost cannot be measured, and the limits are on what the sensors read."
)
_UNKNOWN_COLUMNS = ("x", "delta_z", "delta_e")
_UNKNOWN_RESULTS = (
    "stealth_time", "stealth_damage", "max_delta_z", "max_delta_e", "breach_time", "damage",
    "damage_after_alarm", "control_cost",
)  # fmt: skip


class DeviceRecorder(Recorder):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self._limits, self._limits_source = output_limits(experiment), "outputs"
        self._catch = CatchWithoutTwin(experiment)
        self._unread = 0

    def header(self) -> list[str]:
        unknown = {*_UNKNOWN_COLUMNS, *(f"x_{each}" for each in range(self._experiment.model.n))}
        return [name for name in super().header() if name not in unknown]

    def record(self, rows: Steps) -> Columns:
        columns = self._columns(rows, self._plant_signals(rows.plant), [])
        self._unread += int(np.isnan(columns["y"]).any(axis=1).sum())
        return {name: each for name, each in columns.items() if name not in _UNKNOWN_COLUMNS}

    def results(self) -> Table:
        known = {
            key: value
            for key, value in super().results().items()
            if key not in _UNKNOWN_RESULTS and not key.startswith("baseline_")
        }
        return known | {
            "device": True,
            "unread": self._unread,
            "alarms_before_attack": self._catch.alarms_before,
        }

    def _measures(
        self, steps: Counts, frame: Frame, twin: list[Frame], plant: PlantSignals
    ) -> Measures:
        outside = ((plant.y < self._limits.lower) | (plant.y > self._limits.upper)).any(axis=1)
        # The device is driven for as long as the run lasts, so its trace is never cut short.
        own = {"unsafe_steps": outside, "diverged": False}
        return {**self._scorecard.measure(steps, frame, frame), **own}

    def _caught_step(self, results: Table) -> int | None:
        """With no twin, nothing shows that the attack caused a trip."""
        return self._catch.step

    def _warnings(self, results: Table) -> Iterator[str]:
        yield NO_TWIN
        if self._experiment.shutdown:
            yield "response.shutdown is for a simulated plant; a device gets its `safe` input."
