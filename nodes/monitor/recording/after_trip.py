"""What is recorded of a plant once it has tripped."""

import math
from collections.abc import Sequence

import numpy as np

from nodes.monitor.recording.join import Columns
from protocol.telemetry import PlantSignals
from sigmaloop.base.keystream import trial_keys
from sigmaloop.simulation.shutdown import ShutdownWatch, unpowered
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.safety import Safety
from sigmaloop.theory.limits import Limits


class AfterTrip:
    """`last` is the trace's row of the trip."""

    def __init__(self, experiment: Experiment, limits: Limits, last: Columns) -> None:
        self._last, self.step = last, int(last["step"][0])
        self.watch = ShutdownWatch(experiment, limits, 1) if experiment.shutdown else None
        self.results: Table = {}
        if self.watch:
            self.watch.note(self.step, last["x"], tripped=True)
            self.results["shutdown_limits"] = limits_table(self.watch.limits)
        elif not experiment.plant.dynamics.fmu:
            keys = trial_keys([experiment.seed])
            (steps,), _ = unpowered(experiment, limits, keys, self.step, last["x"], last["applied"])
            self.results["unpowered_steps"] = int(steps) if np.isfinite(steps) else None

    def record(self, steps: Sequence[int], plant: PlantSignals) -> Columns:
        """The shutdown's next rows. The other nodes have stopped, so their columns are empty."""
        assert self.watch
        before = int(self.watch.steps[0])
        for step, x in zip(steps, plant.x[:, None], strict=True):
            self.watch.note(step, x)
        count = int(self.watch.steps[0]) - before
        columns = {
            name: np.full((count, *row.shape[1:]), np.nan if row.dtype == float else 0, row.dtype)
            for name, row in self._last.items()
        }
        known = {"step": np.array(steps), "x": plant.x, "y": plant.y, "applied": plant.applied}
        columns["epoch"][:], columns["shutdown"][:] = self._last["epoch"], True
        return columns | {name: values[:count] for name, values in known.items()}


def limits_table(limits: Limits | Safety) -> Table:
    """As JSON holds them, which has no infinity."""
    return {
        key: [each if math.isfinite(each) else None for each in side.tolist()]
        for key, side in (("min", limits.lower), ("max", limits.upper))
    }
