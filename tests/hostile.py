"""Bad input for the attacked links, and a man in the middle that sends it on loopback."""

import itertools
import math
import struct

import msgpack
import zmq
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

QUICK = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)

anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.binary(max_size=20)
    | st.sampled_from(["", "sensor", "estimator", "sigma", "sensor seed"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=6,
)
_SOUND = [
    ["hello", "sensor", 1, b"session!", 1, b"", {}],
    ["signal", 3, bytes(16), {}],
    ["envelope", "sensor", 3, bytes(16), [], {}, {}],
    ["end", "estimator", 3, bytes(16)],
]
almost_messages = st.builds(
    lambda fields, index, value: msgpack.packb([*fields[:index], value, *fields[index + 1 :]]),
    st.sampled_from(_SOUND),
    st.integers(0, 7),
    anything,
)


def malformed_frames():
    envelope = _SOUND[2]
    return {
        "empty": b"",
        "truncated": msgpack.packb(envelope)[:-5],
        "trailing bytes": msgpack.packb(envelope) + b"\x00",
        "oversized": msgpack.packb([*envelope[:4], [bytes(2**20)], {}, {}]),
        "deeply nested": b"\x91" * 1000 + b"\x00",
        "too deeply nested": b"\x91" * 5000 + b"\x00",
        "claims four billion entries": b"\xdd\xff\xff\xff\xff",
        "claims four gigabytes": b"\xc6\xff\xff\xff\xff",
        "reserved byte": b"\xc1",
        "not UTF-8": b"\x91\xa2\xff\xfe",
        "extension": msgpack.packb(msgpack.ExtType(5, b"abc")),
        "timestamp": b"\xd6\xff\x00\x00\x00\x01",
        "list as a key": b"\x81\x90\x00",
        "list as the kind": msgpack.packb([[], *envelope[1:]]),
        "true as the step": msgpack.packb([*envelope[:2], True, *envelope[3:]]),
        "negative step": msgpack.packb([*envelope[:2], -1, *envelope[3:]]),
        "step past 2⁵³": msgpack.packb([*envelope[:2], 2**64 - 1, *envelope[3:]]),
        "one field too many": msgpack.packb([*envelope, 0]),
        "one field too few": msgpack.packb(envelope[:-1]),
        "text as the tick": msgpack.packb([*envelope[:3], "tick", *envelope[4:]]),
        "list as the note": msgpack.packb([*envelope[:6], []]),
        "too many packets": msgpack.packb([*envelope[:4], [b""] * 1025, {}, {}]),
        "nested inside a note": msgpack.packb([*envelope[:6], {"x": 0}])[:-1]
        + b"\x91" * 5000
        + b"\0",
        "unknown keying": msgpack.packb([*envelope[:5], {"x": b""}, {}]),
        "long keying": msgpack.packb([*envelope[:5], {"sensor seed": bytes(999)}, {}]),
        "telemetry": msgpack.packb(["telemetry", "plant", b"", "failed", [], {}]),
    }


def packet(step, *values):
    return msgpack.packb([step, struct.pack(f"<{len(values)}d", *values)])


def unfit_packets(step, payload):
    """Packets that are refused before their values are looked at. `payload` has the right size."""
    return {
        "not a bin": 7,
        "not msgpack": b"\xc1",
        "truncated": msgpack.packb([step, payload])[:-1],
        "nested": b"\x91" * 1000 + b"\x00",
        "wrongly typed": msgpack.packb([step, list(payload)]),
        "too short": msgpack.packb([step, payload[:-8]]),
        "too long": msgpack.packb([step, payload + bytes(8)]),
        "future-dated": msgpack.packb([step + 1, payload]),
        "far in the future": msgpack.packb([2**53, payload]),
        "replayed": msgpack.packb([step - 1, payload]),
    }


def poisonous_packets(step, width):
    values = {"nan": math.nan, "inf": math.inf, "-inf": -math.inf, "1e308": 1e308, "1e12": 1e12}
    return {name: packet(step, *[value] * width) for name, value in values.items()}


def pester(bundle, each_envelope, after_each=lambda: None):
    """Forward the ring, with that many hostile messages or packets beside each genuine envelope.

    The genuine packets all get through, so the loop must behave as if there were no attack.
    Returns how many hostile frames and packets were sent.
    """
    frames = malformed_frames()
    oversized = frames.pop("oversized")
    count, turns = 0, itertools.count()
    with zmq.Context() as context, context.socket(zmq.PULL) as inbox:
        inbox.rcvtimeo = 60_000
        inbox.bind(bundle.listen)
        outboxes = {origin: context.socket(zmq.PUSH) for origin in ("sensor", "estimator")}
        for outbox, role in zip(outboxes.values(), ("estimator", "actuator"), strict=True):
            outbox.linger, outbox.sndtimeo = 5000, 60_000
            outbox.connect(bundle.peers[role])
        previous = dict.fromkeys(outboxes, b"")
        try:
            while True:
                genuine = inbox.recv()
                kind, origin, *fields = msgpack.unpackb(genuine)
                outbox = outboxes[origin]
                if kind == "envelope":
                    step, _, packets, *_ = fields
                    unfit = unfit_packets(step, msgpack.unpackb(packets[0])[1])
                    future = msgpack.packb([kind, origin, step + 1, *fields[1:]])
                    messages = [[frame] for frame in (*frames.values(), future, previous[origin])]
                    choices = [*messages, [b"x", future] * 25, *unfit.values()]
                    for turn in itertools.islice(turns, each_envelope):
                        choice = choices[turn % len(choices)] if turn % 997 else [oversized]
                        if isinstance(choice, list):
                            outbox.send_multipart(choice)
                            count += len(choice) - 1
                        else:
                            packets.insert(0, choice)
                    count += each_envelope
                    previous[origin] = genuine
                    after_each()
                outbox.send(msgpack.packb([kind, origin, *fields]))
                if (kind, origin) == ("end", "estimator"):
                    return count
        finally:
            for outbox in outboxes.values():
                outbox.close()
