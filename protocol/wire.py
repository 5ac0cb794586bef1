"""Messages to bytes and back. Decoding trusts nothing: it returns a sound message or raises."""

from typing import Any

import msgpack
import numpy as np

from protocol.messages import End, Envelope, Hello, Message, Signal, Telemetry
from sigmaloop.arrays import Array

MAX_FRAME = 2**20
MAX_TELEMETRY_FRAME = 2**26
_MAX_STEP = 2**53
_FLOATS = np.dtype("<f8")

_SHAPES: dict[str, tuple[Any, tuple[type, ...]]] = {
    "hello": (Hello, (str, str, int, bytes, int, bytes, dict)),
    "signal": (Signal, (str, int, bytes, dict)),
    "envelope": (Envelope, (str, str, int, bytes, list, dict, dict)),
    "end": (End, (str, str, int, bytes)),
    "telemetry": (Telemetry, (str, str, bytes, str, list, dict)),
}
_KINDS = {cls: (kind,) for kind, (cls, _) in _SHAPES.items()}
_KEYING_NAMES = {
    f"{link} {part}" for link in ("sensor", "actuator") for part in ("challenge", "seed")
}
_LONGEST_KEYING = 128

_pack = msgpack.Packer().pack


class WireError(ValueError):
    """A frame or a packet is not what the protocol allows. The text never quotes it."""


def encode(message: Message) -> bytes:
    frame: bytes = _pack(_KINDS[type(message)] + message)
    return frame


def decode(frame: bytes) -> Hello | Signal | Envelope | End:
    """A message of the ring."""
    if len(frame) > MAX_FRAME:
        raise WireError("the frame is too long")
    message = _message(_unpack(frame, 1024))
    if isinstance(message, Telemetry):
        raise WireError("telemetry is for the monitor")
    if not 0 <= (message.lap if isinstance(message, Hello) else message.step) <= _MAX_STEP:
        raise WireError("the step is out of range")
    if not isinstance(message, End):
        for name, value in message.keying.items():
            if (
                name not in _KEYING_NAMES
                or type(value) is not bytes
                or len(value) > _LONGEST_KEYING
            ):
                raise WireError("the keying is malformed")
    return message


def decode_telemetry(frame: bytes) -> Telemetry:
    message = _message(_unpack(frame, 2**16))
    if not isinstance(message, Telemetry):
        raise WireError("the monitor takes only telemetry")
    return message


def encode_packet(step: int, values: Array) -> bytes:
    packet: bytes = _pack((step, from_signal(values)))
    return packet


def decode_packet(packet: object, words: int) -> tuple[int, Array]:
    """A packet's step and its payload of `words` doubles, which may be any doubles at all."""
    step, payload = split_packet(packet)
    return step, to_signal(payload, words)


def split_packet(packet: object) -> tuple[int, bytes]:
    if type(packet) is not bytes:
        raise WireError("the packet is not a bin")
    fields = _unpack(packet, 2)
    if type(fields) is not list or list(map(type, fields)) != [int, bytes]:
        raise WireError("the packet is not [step, payload]")
    if not 0 <= fields[0] <= _MAX_STEP:
        raise WireError("the step is out of range")
    return fields[0], fields[1]


def from_signal(values: Array) -> bytes:
    return values.astype(_FLOATS, copy=False).tobytes()


def to_signal(data: bytes, width: int) -> Array:
    if len(data) != 8 * width:
        raise WireError("the payload has the wrong length")
    return np.ndarray((1, width), _FLOATS, data)


def _unpack(data: bytes, longest_array: int) -> Any:
    try:
        return msgpack.unpackb(data, max_array_len=longest_array, max_map_len=16, max_ext_len=0)
    except (ValueError, TypeError, OverflowError):  # msgpack's own errors are ValueErrors
        raise WireError("it is not msgpack within the limits") from None


def _message(fields: Any) -> Message:
    if type(fields) is list and fields and type(fields[0]) is str and fields[0] in _SHAPES:
        cls, shape = _SHAPES[fields[0]]
        if tuple(map(type, fields)) == shape:
            message: Message = tuple.__new__(cls, fields[1:])
            return message
    raise WireError("it is no known message")
