"""Reading [detector], with the further ones under `also`."""

from typing import NamedTuple

from sigmaloop.base.errors import under
from sigmaloop.display.progress import announced
from sigmaloop.scenario.builder import ComponentBuilder
from sigmaloop.scenario.settings import AlarmSettings
from sigmaloop.simulation.thresholds import calibrated
from sigmaloop.spec.component import ComponentSpec, Table
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.tables import as_table, as_tables, checked, keys_of, match, table_of, take


class Detectors(NamedTuple):
    specs: tuple[ComponentSpec, ...]
    to_calibrate: dict[int, str]  # by position, with the key of each one's table
    alarms: AlarmSettings
    table: Table  # with the defaults filled in

    def calibrated_on(self, experiment: Experiment) -> tuple[ComponentSpec, ...]:
        specs = list(self.specs)
        for index, key in self.to_calibrate.items():
            with under(key), announced("calibrating the threshold"):
                specs[index] = calibrated(experiment, specs[index])
        return tuple(specs)


def read_detectors(table: Table, builder: ComponentBuilder) -> Detectors:
    """A further detector takes the first one's rate, and is calibrated if that one is."""
    shared = keys_of(AlarmSettings)
    with under("detector"):
        alarms = checked(AlarmSettings, as_table({key: take(table, key) for key in shared}))
    further = as_tables(take(table, "also", []), "detector.also")
    first, resolved, calibrates = builder.detector(table, "detector", [*shared, "also"])
    specs, to_calibrate = [first], {0: "detector"} if calibrates else {}
    for index, each in enumerate(further):
        key, inherits = f"detector.also.{index}", match("false_alarm_rate", each) not in each
        if inherits:
            each["false_alarm_rate"] = resolved["false_alarm_rate"]
        spec, filled, asks = builder.detector(each, key, ())
        if inherits:
            del filled["false_alarm_rate"]
        if asks or (calibrates and "calibrate" not in filled):
            to_calibrate[index + 1] = key
        specs.append(spec)
        resolved.setdefault("also", []).append(filled)
    return Detectors(tuple(specs), to_calibrate, alarms, resolved | table_of(alarms))
