"""Reading [[sensors]] and [attacker]."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sigmaloop.base.errors import InputError, under
from sigmaloop.base.limits import MAX_SENSORS
from sigmaloop.base.matrices import as_ranges
from sigmaloop.base.names import shown_name
from sigmaloop.plant.plant import Plant
from sigmaloop.scenario import footprint
from sigmaloop.scenario.links import LinkKeys, read_link
from sigmaloop.scenario.names import named_devices, number_key
from sigmaloop.scenario.settings import AttackerSettings, SensorSettings
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import ONLY_SENSOR
from sigmaloop.spec.tables import as_table, as_tables, checked, match, plain, table_of, take

_NAME = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_-]{0,30}[A-Za-z0-9])?")  # it names a container


class DeviceKeys(NamedTuple):
    name: str
    outputs: tuple[int, ...]
    link: LinkKeys
    coding: Table | None  # None: as [coding]
    key: str  # of its table


class Devices(NamedTuple):
    each: tuple[DeviceKeys, ...]  # empty for the one sensor of a scenario that lists none
    owned: tuple[str, ...]
    filled: Table  # [[sensors]] and [attacker], where they are used


def read_devices(given: object, attacker: Table, shared: LinkKeys, plant: Plant) -> Devices:
    """`shared` is [links.sensor]."""
    if len(tables := as_tables(given, "sensors")) > MAX_SENSORS:
        raise InputError(
            "sensors",
            f"{len(tables)} devices are more than the limit of {MAX_SENSORS}; give some of them "
            "several outputs.",
        )
    devices: list[DeviceKeys] = []
    filled = []
    for index, table in enumerate(tables):
        with under(key := f"sensors.{index}"):
            device, checked_table = _read_device(table, key, shared, plant)
            _check_against(devices, device, plant)
        devices.append(device)
        filled.append(checked_table)
    if tables and (left := set(range(plant.p)).difference(*(each.outputs for each in devices))):
        raise InputError(
            "sensors", f"{_output(plant, min(left))} is in no device; add it to one's `outputs`."
        )
    with under("attacker"):
        owns = checked(AttackerSettings, attacker).owns
        owned = named_devices(owns or [], [each.name for each in devices], "owns")
    if owned and not devices:
        devices = [DeviceKeys(ONLY_SENSOR, tuple(range(plant.p)), shared, None, "")]
    used = {"sensors": filled or None, "attacker": {"owns": list(owned)} if owned else None}
    return Devices(tuple(devices), owned, as_table(used))


def _read_device(
    table: Table, key: str, shared: LinkKeys, plant: Plant
) -> tuple[DeviceKeys, Table]:
    """What it takes from [coding] and [links.sensor] stays out of its table, so a saved scenario
    can still be overridden there.
    """
    coding, link = (take(table, name) for name in ("coding", "link"))
    if isinstance(outputs := table.get(match("outputs", table)), int | str):
        table[match("outputs", table)] = [outputs]
    number_key(table, "outputs", plant.outputs, "output")
    own = checked(SensorSettings, table, ("coding", "link"))
    if not _NAME.fullmatch(own.name):
        raise InputError(
            "name",
            f"'{own.name[:40]}' cannot name a process; use up to 32 letters and digits, with "
            "hyphens or underscores between them.",
        )
    if own.name in ("command", "commands"):
        raise InputError("name", "the trace uses this word for the actuator link; choose another.")
    if not own.outputs or set(own.outputs) - set(range(plant.p)):
        raise InputError("outputs", f"list one or more of 0 to {plant.p - 1}, or their names.")
    coding = None if coding is None else as_table(coding, "coding") or None
    link = {} if link is None else as_table(link, "link")
    with under("link"):
        keys = read_link(_inherited(shared.table, link, own.outputs, plant), len(own.outputs))
        footprint.check_lateness(plant, keys.faults)
    given = plain({"coding": coding, "link": link or None})
    return DeviceKeys(own.name, tuple(own.outputs), keys, coding, key), table_of(own) | as_table(
        given
    )


def _inherited(shared: Table, own: Table, outputs: list[int], plant: Plant) -> Table:
    merged = {key: value for key, value in shared.items() if match(key, own) not in own}
    if "range" in merged:
        merged["range"] = as_ranges(merged["range"], plant.p).T[outputs].tolist()
    return merged | own


def _check_against(earlier: Sequence[DeviceKeys], device: DeviceKeys, plant: Plant) -> None:
    if match(device.name, names := [each.name for each in earlier]) in names:
        raise InputError("name", f"another device is called '{device.name}'; rename one.")
    for output in device.outputs:
        if device.outputs.count(output) > 1:
            raise InputError("outputs", f"{_output(plant, output)} is listed twice; keep one.")
        for other in earlier:
            if output in other.outputs:
                raise InputError(
                    "outputs",
                    f"{_output(plant, output)} is in '{other.name}' too; keep it in one device.",
                )


def _output(plant: Plant, index: int) -> str:
    return f"output {index} ({shown_name(plant.outputs[index])})"
