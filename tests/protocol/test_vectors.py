"""The protocol page's vectors, from the product and again from the page's words alone."""

import hashlib
import hmac
import math
import re
import struct
from pathlib import Path

import msgpack
import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305

from protocol import wire
from protocol.keying import LinkKey
from protocol.messages import End, Envelope, Hello, Note, Signal
from sigmaloop.base.keystream import Keystream, derive
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code
from tests.support import paper_scenario

PAGE = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
VECTORS = dict(re.findall(r"^\| (.+) \| `(.+)` \|$", PAGE.split("## Test vectors")[1], re.M))
KEY, SEED, CHALLENGE, SESSION = bytes(range(32)), bytes(range(32, 64)), b"\xcc" * 16, b"\x5e" * 8
Y = np.array([[1.0, -2.5]])
DOUBLES = struct.pack("<2d", 1, -2.5)


def page_derive(key, label):
    extracted = hmac.digest(bytes(32), key, "sha256")
    return hmac.digest(extracted, f"sigmaloop/1 {label}".encode() + b"\x01", "sha256")


def page_tick(kind, count):
    data = kind + struct.pack("<Q", count)
    return hashlib.blake2s(data, key=page_derive(KEY, "tick"), digest_size=16).digest()


def chacha_block(key, counter):
    start = [
        *struct.unpack("<12I", b"expand 32-byte k" + key),
        counter % 2**32,
        counter >> 32,
        0,
        0,
    ]
    x = list(start)
    columns = [(i, 4 + i, 8 + i, 12 + i) for i in range(4)]
    diagonals = [(i, 4 + (i + 1) % 4, 8 + (i + 2) % 4, 12 + (i + 3) % 4) for i in range(4)]
    for a, b, c, d in (columns + diagonals) * 10:
        for p, q, r, bits in ((a, b, d, 16), (c, d, b, 12), (a, b, d, 8), (c, d, b, 7)):
            x[p] = (x[p] + x[q]) % 2**32
            x[r] ^= x[p]
            x[r] = (x[r] << bits | x[r] >> 32 - bits) % 2**32
    return [(mixed + word) % 2**32 for mixed, word in zip(x, start, strict=True)]


def page_row(key, row, width):
    indices = range(row * width, (row + 1) * width)
    return [(chacha_block(key, i // 16)[i % 16] + 0.5) / 2**32 for i in indices]


def page_givens(epoch):
    for attempt in range(64):
        a, _, c = page_row(page_derive(SEED, f"givens {attempt}"), epoch, 3)
        angle = (1 - c) * math.pi / 2 * (1 if a < 0.5 else -1)
        if abs(math.sin(angle)) >= 0.2:  # in the plane, the margin is the sine of the angle
            return np.array(
                [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
            )
    raise AssertionError


def page_keyed(deviation):
    a, b = np.reshape(page_row(page_derive(SEED, "keyed"), 7, 6), (3, 2)).T
    vectors = np.sqrt(-2 * np.log(a)) * np.array([np.cos(2 * np.pi * b), np.sin(2 * np.pi * b)])
    sigma, triangle = np.linalg.qr(vectors[:, :2])
    return sigma * np.sign(np.diag(triangle)) @ Y[0] + deviation * vectors[:, 2]


def page_modular(word):
    q = {16: 65_521, 32: 4_294_967_291}[word]
    counts = [round((each + 100) / (200 / 4095)) for each in Y[0]]
    a, b, c, d, *mask = (int(u * 2**32) % q for u in page_row(page_derive(SEED, "modular 0"), 7, 6))
    assert (a * d - b * c) % q
    mixed = a * counts[0] + b * counts[1], c * counts[0] + d * counts[1]
    words = [(each + r) % q for each, r in zip(mixed, mask, strict=True)]
    return msgpack.packb([7, b"".join(each.to_bytes(word // 8, "little") for each in words)])


def packet_in_words(kind, word):
    keys = {"bits": 12, "range": [-100, 100], "word": word}
    link = experiment_of(
        paper_scenario(coding={"kind": kind}, links={"sensor": keys})
    ).estimator.link
    return wire.packet_format(2, link.words).encode(7, prepared_code(link, [SEED]).encode(7, Y))


def code(**coding):
    return prepared_code(experiment_of(paper_scenario(coding=coding)).estimator.link, [SEED])


def ours():
    key, packet = LinkKey("sensor", KEY), wire.PacketFormat(0).encode(7, Y)
    return [
        derive(KEY, "tick"),
        key.tick(b"step", 7),
        key.seal(SEED, CHALLENGE, 0, bytes(12)),
        wire.encode(Hello("estimator", 1, SESSION, 1, b"", {"sensor challenge": CHALLENGE})),
        wire.encode(Signal(7, wire.from_signal(Y), {})),
        packet,
        wire.encode(Envelope("sensor", 7, key.tick(b"step", 7), [packet], {}, Note())),
        wire.encode(End("sensor", 400, key.tick(b"end", 400))),
        Keystream([SEED], 3).uniforms(7, 1).ravel(),
        code(kind="givens", period=5).encode(7, Y)[0],
        code(kind="keyed").encode(7, Y)[0],
        code(kind="aead").encode(7, Y).tobytes(),
        packet_in_words("none", 16),
        packet_in_words("modular", 16),
        packet_in_words("modular", 32),
    ]


def from_the_page():
    packet, sealing = msgpack.packb([7, DOUBLES]), ChaCha20Poly1305(page_derive(KEY, "seal"))
    return [
        page_derive(KEY, "tick"),
        page_tick(b"step", 7),
        bytes(12) + sealing.encrypt(bytes(12), SEED, CHALLENGE + bytes(8)),
        msgpack.packb(["hello", "estimator", 1, SESSION, 1, b"", {"sensor challenge": CHALLENGE}]),
        msgpack.packb(["signal", 7, DOUBLES, {}]),
        packet,
        msgpack.packb(["envelope", "sensor", 7, page_tick(b"step", 7), [packet], {}, {}]),
        msgpack.packb(["end", "sensor", 400, page_tick(b"end", 400)]),
        page_row(SEED, 7, 3),
        page_givens(1) @ Y[0],
        page_keyed(81.01720232448865),
        AESGCM(page_derive(SEED, "aead")).encrypt(b"\x07" + bytes(11), DOUBLES, None),
        msgpack.packb([7, (2068).to_bytes(2, "little") + (1996).to_bytes(2, "little")]),
        page_modular(16),
        page_modular(32),
    ]


@pytest.mark.parametrize("compute", [ours, from_the_page])
def test_every_vector(compute):
    for (name, printed), value in zip(VECTORS.items(), compute(), strict=True):
        if isinstance(value, bytes):
            assert value.hex() == printed, name
        else:
            assert list(value) == pytest.approx(list(map(float, printed.split())), rel=1e-12), name


def test_redraws_follow_the_page():
    givens = code(kind="givens", period=1)
    for epoch in range(60):  # about one draw in eight is poor
        np.testing.assert_allclose(givens.sigma(epoch)[0], page_givens(epoch), atol=1e-14)


@pytest.mark.parametrize("first", [2**32 - 40, 2**32 - 32, 2**32 - 1, 2**32])
def test_the_block_counter_carries_into_the_nonce(first):
    stream = Keystream([SEED], 16)
    for block in (*range(first, first + 45), 0):
        assert stream.uniforms(block, 1).ravel().tolist() == page_row(SEED, block, 16)
