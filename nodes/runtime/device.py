"""The plant's `--device`: checking it, and waiting until it answers."""

import argparse
import time

from nodes.roles.device import DeviceNode, patience_of
from nodes.runtime.process import STOPPED, Process
from protocol.bundle import Bundle
from protocol.modbus.client import Device, DeviceError, checked_address
from protocol.parts import PlantPart
from protocol.transport import IDLE
from sigmaloop.base.errors import InputError, RunError


def device_node(bundle: Bundle, options: argparse.Namespace, process: Process) -> DeviceNode:
    """Nothing is written until the device has given one whole reading."""
    part, period = bundle.part_as(PlantPart), bundle.clock.period
    if not bundle.clock.real_time:
        raise InputError(
            "--device", "a device waits for nobody; provision with --set clock.mode=wall-clock."
        )
    address = checked_address(
        options.device, part.modbus, part.model.m, remote=options.allow_remote_writes
    )
    device = Device(address, part.modbus, part.model, period)
    until = time.monotonic() + (patience_of(part, period) if process.supervised else options.wait)
    while not process.stopping:
        try:
            device.read()
        except DeviceError as error:
            if time.monotonic() > until:
                raise RunError(f"{error}.") from None
            process.log(f"waiting for the device: {error}")
            time.sleep(IDLE)
        else:
            process.tell(device="answers")
            return DeviceNode(bundle, device)
    raise RunError(STOPPED)
