"""What the trusted nodes tell the monitor: a row a step, in batches."""

import zlib
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from msgspec import Raw, Struct, msgpack
from msgspec.structs import astuple

from protocol import wire
from protocol.messages import NodeState, Note, WireArray, program_of
from sigmaloop.base.arrays import Array

MAX_FRAME = 2**26
NO_CHECKSUM = -1  # there was no envelope


class PlantSignals(Struct, frozen=True, gc=False):
    x: Array
    applied: Array
    w: Array
    v: Array
    y: Array

    @staticmethod
    def widths(n: int, m: int, p: int) -> tuple[int, ...]:
        return n, m, n, p, p


class EstimatorSignals(Struct, frozen=True, gc=False):
    """The last three are NaN where there was no measurement."""

    xhat: Array
    u: Array
    received: Array
    z: Array
    statistics: Array

    @staticmethod
    def widths(n: int, m: int, p: int, detectors: int) -> tuple[int, ...]:
        return n, m, p, p, detectors


class PlantRow(WireArray, frozen=True):
    step: int
    signals: bytes  # PlantSignals, joined
    missed: bool  # the command was not back in time
    latencies: list[float]  # of the commands that came back during the step, in seconds


class LastPlantRow(PlantRow, frozen=True):
    """Sent for the step in which the plant trips. Released monitors know only the shorter row."""

    tripped: bool = False


class SensorRow(WireArray, frozen=True):
    step: int
    payload: bytes
    sent: int = NO_CHECKSUM


class EstimatorRow(WireArray, frozen=True):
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


class RespondingEstimatorRow(EstimatorRow, frozen=True):
    """Sent for a step in which the estimator responds. Released monitors know only the shorter."""

    discarded: int = 0
    halted: int = 0


class DeviceCounts(WireArray, frozen=True):
    """How a step went on one device's link. The defaults describe one with no envelope."""

    arrived: int = NO_CHECKSUM
    missing: int = 1
    rejected: int = 0
    isolated: int = 0  # a bank leaves it out


class JointEstimatorRow(RespondingEstimatorRow, frozen=True):
    """Sent where the scenario lists its devices."""

    devices: tuple[DeviceCounts, ...] = ()


class ActuatorRow(WireArray, frozen=True):
    """The defaults describe a step for which the node was down."""

    step: int
    note: Note  # the attacker's
    arrived: int = NO_CHECKSUM
    missing: int = 1
    rejected: int = 0
    duplicates: int = 0
    alarm: int = 0  # the link's


Row = PlantRow | SensorRow | EstimatorRow | ActuatorRow


class CapturedFrame(WireArray, frozen=True):
    """A frame that went to the attacker or came from it."""

    time: float
    outgoing: bool
    length: int  # on the wire; `frame` may have been cut short
    frame: bytes


class Detail(Struct, omit_defaults=True, frozen=True):
    steps: int | None = None  # with `seconds`, once the plant has finished
    seconds: float | None = None
    reason: str | None = None  # why the node failed
    captured: tuple[CapturedFrame, ...] = ()
    device: bool = False  # the plant is a real one, whose state and noise are unknown
    safe: str | None = None  # how the device confirmed its safe input


class Telemetry(WireArray, tag="telemetry", frozen=True):
    """One message. With no rows it is a heartbeat."""

    origin: str
    session: bytes
    state: NodeState
    rows: Sequence[Row]
    detail: Detail


_read_outline = msgpack.Decoder(
    tuple[Literal["telemetry"], str, bytes, NodeState, Raw, Detail]
).decode
_ROW_DECODERS: dict[str, Callable[[Raw], Sequence[Row]]] = {
    "plant": msgpack.Decoder(list[LastPlantRow]).decode,
    "sensor": msgpack.Decoder(list[SensorRow]).decode,
    "estimator": msgpack.Decoder(list[JointEstimatorRow]).decode,
    "actuator": msgpack.Decoder(list[ActuatorRow]).decode,
}


def decode(frame: bytes) -> Telemetry:
    try:
        _, origin, session, state, rows, detail = _read_outline(frame)
        return Telemetry(origin, session, state, _ROW_DECODERS[program_of(origin)](rows), detail)
    except (*wire.UNREADABLE, KeyError):
        raise wire.WireError("the monitor takes only a trusted node's telemetry") from None


def join_signals(signals: PlantSignals | EstimatorSignals) -> bytes:
    return b"".join(map(wire.from_signal, astuple(signals)))


def split_signals(rows: Sequence[bytes], widths: Sequence[int]) -> list[Array]:
    """Undo `join_signals` for many steps. Each signal is (steps, width)."""
    table = np.frombuffer(b"".join(rows), "<f8").reshape(len(rows), sum(widths))
    return np.split(table, np.cumsum(widths)[:-1], axis=1)


def checksum(packets: Sequence[bytes]) -> int:
    """Lets the monitor see whether what arrived is what was sent, whoever the attacker is."""
    total = len(packets)
    for packet in packets:
        total = zlib.crc32(packet, total)
    return total
