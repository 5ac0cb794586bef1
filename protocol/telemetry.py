"""What the trusted nodes tell the monitor: a row a step, in batches."""

import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgpack import unpackb

from protocol import wire
from protocol.messages import NodeState
from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import Table

MAX_FRAME = 2**26
NO_CHECKSUM = -1  # there was no envelope


class PlantSignals(NamedTuple):
    x: Array
    applied: Array
    w: Array
    v: Array
    y: Array

    @staticmethod
    def widths(n: int, m: int, p: int) -> tuple[int, ...]:
        return n, m, n, p, p


class EstimatorSignals(NamedTuple):
    """The last three are NaN where there was no measurement."""

    xhat: Array
    u: Array
    received: Array
    z: Array
    statistics: Array

    @staticmethod
    def widths(n: int, m: int, p: int, detectors: int) -> tuple[int, ...]:
        return n, m, p, p, detectors


class PlantRow(NamedTuple):
    step: int
    signals: bytes  # PlantSignals, joined
    missed: bool  # the command was not back in time
    latencies: list[float]  # of the commands that came back during the step, in seconds


class SensorRow(NamedTuple):
    step: int
    payload: bytes
    sent: int = NO_CHECKSUM


class EstimatorRow(NamedTuple):
    """The defaults describe a step for which the node was down."""

    step: int
    signals: bytes  # EstimatorSignals, joined
    alarms: bytes  # one for each detector
    measured: int = -1  # the step of the measurement
    arrived: int = NO_CHECKSUM
    sent: int = NO_CHECKSUM
    missing: int = 1
    rejected: int = 0
    duplicates: int = 0
    alarm: int = 0  # the link's


class ActuatorRow(NamedTuple):
    """The defaults describe a step for which the node was down."""

    step: int
    note: Table  # the attacker's
    arrived: int = NO_CHECKSUM
    missing: int = 1
    rejected: int = 0
    duplicates: int = 0
    alarm: int = 0  # the link's


Row = PlantRow | SensorRow | EstimatorRow | ActuatorRow

_READERS: dict[str, Callable[[list[object]], Row]] = {
    "plant": PlantRow._make,
    "sensor": SensorRow._make,
    "estimator": EstimatorRow._make,
    "actuator": ActuatorRow._make,
}


class CapturedFrame(NamedTuple):
    """An entry of `detail["captured"]`: a frame that went to the attacker or came from it."""

    time: float
    outgoing: bool
    length: int  # on the wire; `frame` may have been cut short
    frame: bytes


class Telemetry(NamedTuple):
    """One message. With no rows it is a heartbeat."""

    origin: str
    session: bytes
    state: NodeState
    rows: Sequence[Row]
    detail: Table


def encode(telemetry: Telemetry) -> bytes:
    return wire.pack(("telemetry", *telemetry))


def decode(frame: bytes) -> Telemetry:
    try:
        match unpackb(frame, max_array_len=2**16, max_map_len=16, max_ext_len=0):
            case ["telemetry", origin, bytes(session), state, list(rows), dict(detail)]:
                typed = [*map(_READERS[origin], rows)]
                return Telemetry(origin, session, NodeState(state), typed, detail)
    except (*wire.UNREADABLE, KeyError):
        pass
    raise wire.WireError("the monitor takes only a trusted node's telemetry")


def join_signals(signals: Sequence[Array]) -> bytes:
    return b"".join(map(wire.from_signal, signals))


def split_signals(rows: Sequence[bytes], widths: Sequence[int]) -> list[Array]:
    """Undo `join_signals` for many steps. Each signal is (steps, width)."""
    table = np.frombuffer(b"".join(rows), "<f8").reshape(len(rows), sum(widths))
    return np.split(table, np.cumsum(widths)[:-1], axis=1)


def checksum(packets: Sequence[object]) -> int:
    """Lets the monitor see whether what arrived is what was sent, whoever the attacker is."""
    total = len(packets)
    for packet in packets:
        total = zlib.crc32(packet if type(packet) is bytes else b"?", total)
    return total
