"""What the trace and the summary say of each of the scenario's sensor devices."""

import numpy as np

from nodes.monitor.recording.join import Columns, Steps
from protocol.telemetry import NO_CHECKSUM, split_signals
from sigmaloop.base.arrays import Array
from sigmaloop.link.packets import Count
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment

_COUNTED = ("missing", "rejected", "attacked")


class SensorRecords:
    """A scenario that lists no devices gets no columns, and nothing in its summary."""

    def __init__(self, experiment: Experiment) -> None:
        self._sensors, self._listed = experiment.estimator.sensors, experiment.estimator.devices
        self._schemes = experiment.attacker.sensor_scheme.devices
        self._has_bank = bool(experiment.estimator.bank)
        self._counted = (*_COUNTED, *["isolated"] * self._has_bank)
        self.names = [f"{what}_{each.name}" for each in self._listed for what in self._counted]
        self._first_isolated: dict[str, int] = {}
        self._totals = dict.fromkeys(self.names, 0)

    def sent(self, rows: Steps) -> Array:
        """The payloads, in the order of the plant's outputs."""
        payloads = [b"".join(row.payload for row in step) for step in rows.sensors]
        order = [output for each in self._sensors for output in each.outputs]
        return split_signals(payloads, [len(order)])[0][:, np.argsort(order)]

    def isolated(self, rows: Steps) -> Count:
        """Each step's devices that a bank left out, a bit each."""
        if not self._has_bank:
            return 0
        bits = (
            sum(each.isolated << at for at, each in enumerate(row.devices))
            for row in rows.estimator
        )
        return np.fromiter(bits, np.uint64)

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
            if self._has_bank:
                isolated = np.array([each.isolated > 0 for each in counts])
                columns[f"isolated_{device.name}"] = isolated
                if isolated[:alive].any():
                    step = rows.plant[int(isolated.argmax())].step
                    self._first_isolated.setdefault(device.name, step)
        for name, values in columns.items():
            self._totals[name] += int(values[:alive].sum())
        return columns

    def results(self) -> Table:
        devices = [
            {"name": each.name, "outputs": list(each.outputs), "code": each.scheme.kind}
            | {"period": each.scheme.period, "owned": each.owned}
            | {what: self._totals[f"{what}_{each.name}"] for what in self._counted}
            | ({"isolate_step": self._first_isolated.get(each.name)} if self._has_bank else {})
            for each in self._schemes
        ]
        return {"sensors": devices} if devices else {}


def changed(sent: int, arrived: int) -> bool:
    """By the checksums of a link's packets at its two ends."""
    return sent != arrived and NO_CHECKSUM not in (sent, arrived)
