"""A run round a device: what is checked before it, and the last resort after it."""

import contextlib
from collections.abc import Iterator

from protocol.addresses import Address
from protocol.modbus import STILL_DRIVEN
from protocol.modbus.claim import checked_address, claimed
from protocol.modbus.client import Device, DeviceError
from sigmaloop.base.errors import ArgumentError, InputError
from sigmaloop.base.names import shown_name
from sigmaloop.scenario.scenario import Scenario, experiment_of
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.modbus import register_map
from sigmaloop.theory.output_limits import unwatched_states


def checked_device(text: str, scenario: Scenario, engine: str, *, remote: bool) -> Address:
    if engine == "local":
        raise ArgumentError("device", "the local engine has no wall clock; use the network.")
    modbus, plant = experiment_of(scenario).modbus, scenario.plant
    address = checked_address(text, modbus, plant.m, remote=remote)
    with claimed(address, register_map(modbus, plant.p, plant.m)):  # the plant's node will hold it
        return address


def device_warnings(scenario: Scenario) -> Iterator[str]:
    experiment = experiment_of(scenario)
    if scenario.plant.m and (not experiment.modbus or experiment.modbus.safe is None):
        yield "without modbus.safe, the device keeps its last command at the end."
    if states := [shown_name(scenario.plant.states[each]) for each in unwatched_states(experiment)]:
        yield (
            f"safety: no sensor reads {' or '.join(states)} by itself, so a limit there can be "
            "passed unnoticed. To limit a reading, give modbus.outputs.min and max."
        )


def leave_safe(address: Address, experiment: Experiment, period: float, *, in_doubt: bool) -> None:
    """`in_doubt`: the plant's node was killed, perhaps with a command on its way."""
    device = Device(address, experiment.modbus, experiment.model, period)
    if in_doubt:
        device.doubt_the_last_command()
    try:
        with claimed(address, device.map), contextlib.closing(device):
            device.make_safe()
    except InputError:
        raise DeviceError(f"{STILL_DRIVEN}, and another run has taken it over.") from None
    except KeyboardInterrupt:
        raise DeviceError(f"{STILL_DRIVEN}: writing `safe` was interrupted.") from None
