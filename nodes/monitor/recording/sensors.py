"""What the trace and the summary say of each of the scenario's sensor devices."""

import numpy as np

from nodes.monitor.recording.join import Columns, Steps
from protocol.telemetry import NO_CHECKSUM, split_signals
from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment

_COUNTED = ("missing", "rejected", "attacked")


class SensorRecords:
    """A scenario that lists no devices gets no columns, and nothing in its summary."""

    def __init__(self, experiment: Experiment) -> None:
        self._sensors, self._listed = experiment.estimator.sensors, experiment.estimator.devices
        self._schemes = experiment.attacker.sensor_scheme.devices
        self.names = [f"{what}_{each.name}" for each in self._listed for what in _COUNTED]
        self._totals = dict.fromkeys(self.names, 0)

    def sent(self, rows: Steps) -> Array:
        """The payloads, in the order of the plant's outputs."""
        payloads = [b"".join(row.payload for row in step) for step in rows.sensors]
        order = [output for each in self._sensors for output in each.outputs]
        return split_signals(payloads, [len(order)])[0][:, np.argsort(order)]

    def columns(self, rows: Steps, alive: int) -> Columns:
        """Only the first `alive` steps count towards the totals."""
        columns: Columns = {}
        for index, device in enumerate(self._listed):
            counts = [row.devices[index] for row in rows.estimator]
            pairs = zip(rows.sensors, counts, strict=True)
            columns |= {
                f"missing_{device.name}": np.array([each.missing > 0 for each in counts]),
                f"rejected_{device.name}": np.array([each.rejected for each in counts]),
                f"attacked_{device.name}": np.array(
                    [changed(sensors[index].sent, each.arrived) for sensors, each in pairs]
                ),
            }
        for name, values in columns.items():
            self._totals[name] += int(values[:alive].sum())
        return columns

    def results(self) -> Table:
        devices = [
            {"name": each.name, "outputs": list(each.outputs), "code": each.scheme.kind}
            | {"period": each.scheme.period, "owned": each.owned}
            | {what: self._totals[f"{what}_{each.name}"] for what in _COUNTED}
            for each in self._schemes
        ]
        return {"sensors": devices} if devices else {}


def changed(sent: int, arrived: int) -> bool:
    """By the checksums of a link's packets at its two ends."""
    return sent != arrived and NO_CHECKSUM not in (sent, arrived)
