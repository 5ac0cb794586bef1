"""Messages to bytes and back. Decoding trusts nothing: it returns a sound message or raises."""

import contextlib
import sys
from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from msgspec import DecodeError, Meta, Raw, msgpack
from msgspec.structs import fields

from protocol.messages import MOST_PACKETS, Envelope, Keying, Message, Note, Step
from sigmaloop.base.arrays import Array
from sigmaloop.link import quantisation
from sigmaloop.link.packets import Packet
from sigmaloop.spec.quantisation import Words

if sys.byteorder != "little":
    raise ImportError("sigmaloop's wire format needs a little-endian machine")

MAX_FRAME = 2**20
UNREADABLE = (DecodeError, RecursionError, UnicodeError)

_FLOATS = np.dtype("<f8")
_NOT_A_PACKET = b"?"

encode: Callable[[object], bytes] = msgpack.Encoder().encode
from_signal: Callable[[Array], bytes] = np.ndarray.tobytes

_read_message: Callable[[bytes], Message] = msgpack.Decoder(Message).decode
_read_packet = msgpack.Decoder(tuple[Step, bytes]).decode
# `Raw` leaves a value unread, so a hostile one costs no memory.
_Unread = Annotated[list[Raw], Meta(max_length=MOST_PACKETS)]
_UnreadNote = Annotated[dict[str, Raw], Meta(max_length=16)]
_read_outline = msgpack.Decoder(
    tuple[Literal["envelope"], str, Step, bytes, _Unread, Keying, _UnreadNote]
).decode


class WireError(ValueError):
    """A frame or a packet is not what the protocol allows. The text never quotes it."""


def decode(frame: bytes) -> Message:
    if len(frame) > MAX_FRAME:
        raise WireError("the frame is too long")
    try:
        return _read_message(frame)
    except UNREADABLE:
        return _salvage(frame)


def decode_packet(packet: bytes, words: int | None = None) -> Packet:
    """A packet of `words` doubles, which may be any doubles at all. None takes any number."""
    try:
        step, payload = _read_packet(packet)
    except UNREADABLE:
        raise WireError("the packet is not [step, payload]") from None
    return Packet(step, to_signal(payload, len(payload) // 8 if words is None else words))


def to_signal(data: bytes, width: int) -> Array:
    if len(data) != 8 * width:
        raise WireError("the payload has the wrong length")
    return np.ndarray((1, width), _FLOATS, data)


class PacketFormat:
    """How a link's payloads look on the wire. This one is doubles."""

    def __init__(self, width: int) -> None:
        self._width = width

    def encode(self, step: int, values: Array) -> bytes:
        return encode((step, from_signal(values)))

    def decode(self, packet: bytes) -> Packet:
        return decode_packet(packet, self._width)


class _WordFormat(PacketFormat):
    def __init__(self, words: Words) -> None:
        self._words, self._type = words, quantisation.word_type(words.bits)

    def encode(self, step: int, values: Array) -> bytes:
        whole = quantisation.to_words(self._words, values)
        return encode((step, whole.astype(self._type).tobytes()))

    def decode(self, packet: bytes) -> Packet:
        step, whole = decode_words(packet, self._words.bits)
        if len(whole) != len(self._words.low) or (whole >= (self._words.modulus or np.inf)).any():
            raise WireError("the payload has the wrong length, or a word that no sender gives")
        return Packet(step, quantisation.from_words(self._words, whole[None]))


def packet_format(doubles: int, words: Words | None) -> PacketFormat:
    """A payload is so many doubles, unless the link has `words`."""
    return _WordFormat(words) if words else PacketFormat(doubles)


def decode_words(packet: bytes, bits: int) -> tuple[int, Array]:
    """A packet's step, and its unsigned integers."""
    try:
        step, payload = _read_packet(packet)
        return step, np.frombuffer(payload, quantisation.word_type(bits)).astype(np.float64)
    except (*UNREADABLE, ValueError):
        raise WireError("the packet is not [step, payload of whole words]") from None


def _salvage(frame: bytes) -> Envelope:
    """The packets and the note are the attacker's, so an envelope stands whatever is in them."""
    try:
        _, origin, step, tick, unread, keying, entries = _read_outline(frame)
    except UNREADABLE:
        raise WireError("it is no known message") from None
    packets, note = [_NOT_A_PACKET] * len(unread), {}
    for index, packet in enumerate(unread):
        with contextlib.suppress(*UNREADABLE):
            packets[index] = msgpack.decode(packet, type=bytes)
    for field in fields(Note):
        with contextlib.suppress(KeyError, *UNREADABLE):
            note[field.name] = msgpack.decode(entries[field.name], type=field.type)
    return Envelope(origin, step, tick, packets, keying, Note(**note))
