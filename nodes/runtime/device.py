"""The plant's `--device`: checking it, and waiting until it answers."""

import argparse
import contextlib
import threading
import time
from collections.abc import Iterator

from nodes.roles.device import DeviceNode
from nodes.runtime.process import STOPPED, Process
from protocol.bundle import Bundle
from protocol.modbus.claim import checked_address, claimed
from protocol.modbus.client import Device, DeviceError, WrongMap
from protocol.parts import PlantPart
from protocol.transport import IDLE
from sigmaloop.base.errors import InputError, RunError


@contextlib.contextmanager
def device_node(
    bundle: Bundle, options: argparse.Namespace, process: Process
) -> Iterator[DeviceNode]:
    """Nothing is written until the device has given one whole reading that makes sense."""
    part, period = bundle.part_as(PlantPart), bundle.clock.period
    if not bundle.clock.real_time:
        raise InputError(
            "--device", "a device waits for nobody; provision with --set clock.mode=wall-clock."
        )
    address = checked_address(
        options.device, part.modbus, part.model.m, remote=options.allow_remote_writes
    )
    device = Device(address, part.modbus, part.model, period)
    with claimed(address, device.map):
        # When told to stop it waits for no answer, and stays for as long as `safe` may take.
        process.on_stop, process.grace = device.interrupt, process.grace + device.longest_shutdown
        wait = device.map.patience_at(period) if process.supervised else options.wait
        _await_a_reading(device, process, time.monotonic() + wait)
        process.tell(device="answers")
        threading.Thread(target=_beat, args=[process], daemon=True).start()
        yield DeviceNode(bundle, device)


def _await_a_reading(device: Device, process: Process, until: float) -> None:
    while not process.stopping:
        try:
            device.read(first=True)
        except DeviceError as error:
            if isinstance(error, WrongMap) or time.monotonic() > until:
                raise RunError(f"{error}. Nothing was written.") from None
            process.log(f"waiting for the device: {error}")
            time.sleep(IDLE)
        else:
            return
    raise RunError(STOPPED)


def _beat(process: Process) -> None:
    """A supervisor that misses these knows that the node is frozen, and takes the device over."""
    while process.tell(device="driven"):
        time.sleep(IDLE)
