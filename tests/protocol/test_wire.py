import contextlib
from typing import get_origin, get_type_hints

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol import wire
from protocol.messages import End, Envelope, Hello, Note, Signal
from tests.hostile import QUICK, almost_messages, malformed_frames

steps = st.integers(0, 2**53)
blobs = st.binary(max_size=40)
keying = st.dictionaries(st.sampled_from(["sensor challenge", "actuator seed"]), blobs)
notes = st.builds(Note, st.booleans(), st.booleans(), st.none() | blobs, st.booleans())
messages = st.one_of(
    st.builds(Hello, st.text(), st.integers(0, 9), blobs, steps, blobs, keying),
    st.builds(Signal, steps, blobs, keying),
    st.builds(Envelope, st.text(), steps, blobs, st.lists(blobs), keying, notes),
    st.builds(End, st.text(), steps, blobs),
)


@QUICK
@given(messages)
def test_messages_round_trip(message):
    decoded = wire.decode(wire.encode(message))
    assert (type(decoded), decoded) == (type(message), message)


@QUICK
@given(steps, st.binary(min_size=24, max_size=24))
def test_a_payload_keeps_its_bits_even_if_they_spell_nan(step, payload):
    packet = wire.PacketFormat(0).encode(step, np.frombuffer(payload)[None])
    decoded = wire.decode_packet(packet, 3)
    assert (decoded.step, decoded.values.tobytes()) == (step, payload)


@QUICK
@given(st.binary() | almost_messages)
def test_decoding_gives_a_well_typed_message_or_our_own_error(frame):
    with contextlib.suppress(wire.WireError):
        message = wire.decode(frame)
        for name, hint in get_type_hints(type(message)).items():
            assert type(getattr(message, name)) is (get_origin(hint) or hint)


def test_an_envelope_keeps_what_is_sound_among_its_packets_and_its_note():
    note = {"attacked": True, "using": 1, "sigma": [[]], "own": {"x": 2}}
    fields = ["envelope", "sensor", 3, b"tick", [b"one", 7, [[]], b"two"], {}, note]
    assert wire.decode(msgpack.packb(fields)) == Envelope(
        "sensor", 3, b"tick", [b"one", b"?", b"?", b"two"], {}, Note(attacked=True)
    )


@QUICK
@given(messages, st.data())
def test_every_truncation_is_refused(message, data):
    frame = wire.encode(message)
    with pytest.raises(wire.WireError):
        wire.decode(frame[: data.draw(st.integers(0, len(frame) - 1))])


@pytest.mark.parametrize("name", malformed_frames())
def test_malformed_frames_are_refused(name):
    frame = malformed_frames()[name]
    with pytest.raises(wire.WireError):
        wire.decode(frame)
    with pytest.raises(wire.WireError):
        wire.decode_packet(frame, 2)
