"""Messages to bytes and back. Decoding trusts nothing: it returns a sound message or raises."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from msgpack import Packer, unpackb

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

_UNREADABLE = (ValueError, TypeError, OverflowError)  # msgpack's own errors are ValueErrors

_pack = Packer().pack

from_signal: Callable[[Array], bytes] = np.ndarray.tobytes
if sys.byteorder != "little":
    raise ImportError("sigmaloop's wire format needs a little-endian machine")


class WireError(ValueError):
    """A frame or a packet is not what the protocol allows. The text never quotes it."""


def encode(message: Message) -> bytes:
    frame: bytes = _pack(_KINDS[type(message)] + message)
    return frame


def decode(frame: bytes) -> Hello | Signal | Envelope | End:
    """A message of the ring."""
    if len(frame) > MAX_FRAME:
        raise WireError("the frame is too long")
    message = _message(frame, 1024)
    if type(message) is Telemetry:
        raise WireError("telemetry is for the monitor")
    if not 0 <= (message.lap if type(message) is Hello else message.step) <= _MAX_STEP:
        raise WireError("the step is out of range")
    if type(message) is not End and message.keying:
        for name, value in message.keying.items():
            if (
                name not in _KEYING_NAMES
                or type(value) is not bytes
                or len(value) > _LONGEST_KEYING
            ):
                raise WireError("the keying is malformed")
    ring_message: Hello | Signal | Envelope | End = message
    return ring_message


def decode_telemetry(frame: bytes) -> Telemetry:
    message = _message(frame, 2**16)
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
    try:
        step, payload = unpackb(packet, max_array_len=2, max_map_len=0, max_ext_len=0)
    except _UNREADABLE:
        raise WireError("the packet is not a msgpack pair") from None
    if type(step) is not int or type(payload) is not bytes or not 0 <= step <= _MAX_STEP:
        raise WireError("the packet is not [step, payload]")
    return step, payload


def to_signal(data: bytes, width: int) -> Array:
    if len(data) != 8 * width:
        raise WireError("the payload has the wrong length")
    return np.ndarray((1, width), _FLOATS, data)


def _message(frame: bytes, longest_array: int) -> Any:
    try:
        fields = unpackb(frame, max_array_len=longest_array, max_map_len=16, max_ext_len=0)
    except _UNREADABLE:
        raise WireError("it is not msgpack within the limits") from None
    if type(fields) is list and fields and type(fields[0]) is str and fields[0] in _SHAPES:
        cls, shape = _SHAPES[fields[0]]
        if tuple(map(type, fields)) == shape:
            return tuple.__new__(cls, fields[1:])
    raise WireError("it is no known message")
