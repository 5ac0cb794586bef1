"""Messages to bytes and back. Decoding trusts nothing: it returns a sound message or raises."""

import sys
from collections.abc import Callable, Mapping

import numpy as np
from msgpack import Packer, unpackb

from protocol.messages import End, Envelope, Hello, Keying, Message, Signal
from sigmaloop.base.arrays import Array
from sigmaloop.link.packets import Packet

MAX_FRAME = 2**20
_MAX_STEP = 2**53
_FLOATS = np.dtype("<f8")

# Each message's class, the position of its step or lap, and the types of its array.
_FORMS: Mapping[object, tuple[type[Message], int, list[type]]] = {
    "hello": (Hello, 4, [str, str, int, bytes, int, bytes, dict]),
    "signal": (Signal, 1, [str, int, bytes, dict]),
    "envelope": (Envelope, 2, [str, str, int, bytes, list, dict, dict]),
    "end": (End, 2, [str, str, int, bytes]),
}
_KINDS = {cls: (kind,) for kind, (cls, _, _) in _FORMS.items()}
_KEYING_NAMES = {
    f"{link} {part}" for link in ("sensor", "actuator") for part in ("challenge", "seed")
}
_LONGEST_KEYING = 128

UNREADABLE = (ValueError, TypeError, OverflowError)  # msgpack's own errors are ValueErrors

pack: Callable[[object], bytes] = Packer().pack

from_signal: Callable[[Array], bytes] = np.ndarray.tobytes
if sys.byteorder != "little":
    raise ImportError("sigmaloop's wire format needs a little-endian machine")


class WireError(ValueError):
    """A frame or a packet is not what the protocol allows. The text never quotes it."""


def encode(message: Message) -> bytes:
    return pack(_KINDS[type(message)] + message)


def decode(frame: bytes) -> Message:
    if len(frame) > MAX_FRAME:
        raise WireError("the frame is too long")
    try:
        fields = unpackb(frame, max_array_len=1024, max_map_len=16, max_ext_len=0)
    except UNREADABLE:
        raise WireError("it is not msgpack within the limits") from None
    try:
        cls, step_at, types = _FORMS[fields[0]]
    except (LookupError, TypeError):
        raise WireError("it is no known message") from None
    if [*map(type, fields)] != types:
        raise WireError("it is no known message")
    if not 0 <= fields[step_at] <= _MAX_STEP:
        raise WireError("the step is out of range")
    message: Message = tuple.__new__(cls, fields[1:])
    if not isinstance(message, End) and message.keying:
        _check_keying(message.keying)
    return message


def _check_keying(keying: Keying) -> None:
    for name, value in keying.items():
        if name not in _KEYING_NAMES or type(value) is not bytes or len(value) > _LONGEST_KEYING:
            raise WireError("the keying is malformed")


def encode_packet(step: int, values: Array) -> bytes:
    return pack((step, from_signal(values)))


def decode_packet(packet: object, words: int | None = None) -> Packet:
    """A packet of `words` doubles, which may be any doubles at all. None takes any number."""
    if type(packet) is not bytes:
        raise WireError("the packet is not a bin")
    try:
        step, payload = unpackb(packet, max_array_len=2, max_map_len=0, max_ext_len=0)
    except UNREADABLE:
        raise WireError("the packet is not a msgpack pair") from None
    if type(step) is not int or type(payload) is not bytes or not 0 <= step <= _MAX_STEP:
        raise WireError("the packet is not [step, payload]")
    return Packet(step, to_signal(payload, len(payload) // 8 if words is None else words))


def to_signal(data: bytes, width: int) -> Array:
    if len(data) != 8 * width:
        raise WireError("the payload has the wrong length")
    return np.ndarray((1, width), _FLOATS, data)
