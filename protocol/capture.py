"""The attacked links as a pcap file.

Each record is one ZeroMQ message, as an "exported PDU" that Wireshark hands to its msgpack
dissector. The addresses are labels for the roles, not the addresses that the run used.
"""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from protocol.messages import ROLES
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_SENSORS

_MAGIC, _EXPORTED_PDU, _SNAP_LENGTH = 0xA1B2C3D4, 252, 2**18
_DISSECTOR, _SOURCE, _DESTINATION = 12, 20, 21  # Wireshark's tags
_RECORD = struct.Struct("<IIII")

FILE_HEADER = struct.pack("<IHHiIII", _MAGIC, 2, 4, 0, 0, _SNAP_LENGTH, _EXPORTED_PDU)


class Captured(NamedTuple):
    time: float
    source: str
    destination: str
    length: int  # on the wire; `frame` may have been cut short
    frame: bytes


def record(captured: Captured, sensors: Sequence[str] = ()) -> bytes:
    """`sensors` has the roles of the scenario's devices."""
    tags = _tags(captured.source, captured.destination, sensors)
    seconds, microseconds = divmod(round(captured.time * 1e6), 10**6)
    kept, length = len(tags) + len(captured.frame), len(tags) + captured.length
    return _RECORD.pack(seconds, microseconds, kept, length) + tags + captured.frame


def read(path: Path, sensors: Sequence[str] = ()) -> Iterator[Captured]:
    """Every whole record of a capture. A device that is not in `sensors` goes by its number."""
    sensors = [*sensors, *(f"sensor {index}" for index in range(len(sensors), MAX_SENSORS))]
    ends = {
        _tags(source, destination, sensors): (source, destination)
        for source in (*ROLES, *sensors)
        for destination in ROLES
    }
    size = len(next(iter(ends)))
    foreign = InputError("", f"{path} is not a capture that `sigmaloop run --capture` wrote.")
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(
            "", f"cannot read {path} ({error.strerror}); run with --capture."
        ) from None
    with file:
        if file.read(len(FILE_HEADER)) != FILE_HEADER:
            raise foreign
        while len(header := file.read(_RECORD.size)) == _RECORD.size:
            seconds, microseconds, kept, length = _RECORD.unpack(header)
            if len(data := file.read(min(kept, _SNAP_LENGTH))) < kept:
                return
            if data[:size] not in ends:
                raise foreign
            yield Captured(
                seconds + microseconds / 1e6, *ends[data[:size]], length - size, data[size:]
            )


def _tags(source: str, destination: str, sensors: Sequence[str]) -> bytes:
    values = {
        _DISSECTOR: b"msgpack\0",
        _SOURCE: _label(source, sensors),
        _DESTINATION: _label(destination, sensors),
        0: b"",
    }
    return b"".join(struct.pack(">HH", tag, len(value)) + value for tag, value in values.items())


def _label(role: str, sensors: Sequence[str]) -> bytes:
    """127.0.0.2 for the sensor, .3 the attacker, .4 the estimator and .5 the actuator.

    Several devices are 127.0.1.1, 127.0.1.2 and so on.
    """
    if role in ROLES:
        return bytes([127, 0, 0, 1 + ROLES.index(role)])
    return bytes([127, 0, 1, 1 + sensors.index(role)])
