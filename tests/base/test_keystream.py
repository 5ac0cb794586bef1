"""The keystream against HKDF (RFC 5869) and ChaCha20 (RFC 8439), written out in plain Python."""

import hmac
import math
import struct

import numpy as np
import pytest

from sigmaloop.base.keystream import Keystream, derive, normals, seed_key
from tests.codes.prepared import code_for, keys

QUARTERS = [
    (0, 4, 8, 12), (1, 5, 9, 13), (2, 6, 10, 14), (3, 7, 11, 15),
    (0, 5, 10, 15), (1, 6, 11, 12), (2, 7, 8, 13), (3, 4, 9, 14),
]  # fmt: skip


def hkdf(key, label):
    extracted = hmac.digest(bytes(32), key, "sha256")
    return hmac.digest(extracted, f"sigmaloop/1 {label}\x01".encode(), "sha256")


def chacha_block(key, counter):
    first = struct.unpack("<16I", b"expand 32-byte k" + key + counter.to_bytes(16, "little"))
    x = list(first)
    for a, b, c, d in QUARTERS * 10:
        for total, term, mixed, bits in [(a, b, d, 16), (c, d, b, 12), (a, b, d, 8), (c, d, b, 7)]:
            x[total] = (x[total] + x[term]) % 2**32
            word = x[mixed] ^ x[total]
            x[mixed] = (word << bits | word >> 32 - bits) % 2**32
    return [(word + start) % 2**32 for word, start in zip(x, first, strict=True)]


def row(key, width, index):
    words = range(index * width, (index + 1) * width)
    return [(chacha_block(key, word // 16)[word % 16] + 0.5) / 2**32 for word in words]


def box_muller(uniforms):
    pairs = zip(uniforms[::2], uniforms[1::2], strict=True)
    waves = (math.cos, math.sin)
    return [math.sqrt(-2 * math.log(a)) * wave(math.tau * b) for a, b in pairs for wave in waves]


def test_the_reference_gives_the_published_block_for_a_zero_key():
    assert struct.pack("<4I", *chacha_block(bytes(32), 0)[:4]).hex() == (
        "76b8e0ada0f13d90405d6ae55386bd28"
    )


def test_keys_are_derived_by_hkdf():
    assert derive(keys(2)[1], "keyed") == hkdf(keys(2)[1], "keyed")
    assert seed_key(258, "noise") == hkdf(bytes(6) + b"\x01\x02", "noise")


@pytest.mark.parametrize("width", [1, 3, 16, 37])
def test_rows_are_chacha20_in_any_order(width):
    stream = Keystream(keys(2), width)
    for first in (0, 2, 900, 1, 10**9, 510, 0):
        expected = [[row(key, width, first + later) for key in keys(2)] for later in range(2)]
        np.testing.assert_array_equal(stream.uniforms(first, 2).mT, expected)


def test_normals_are_box_muller():
    uniforms = [*row(keys(1)[0], 40, 0), 2**-33, 0.5 + 2**-33, 1 - 2**-33, 1 - 2**-33]
    np.testing.assert_allclose(normals(np.array([uniforms]))[0], box_muller(uniforms), atol=1e-13)


def test_a_keyed_packet_from_first_principles():
    code, signal = code_for({"kind": "keyed"}, 3), np.array([1.0, -2.0, 0.5])
    vectors = np.reshape(box_muller(row(hkdf(keys(1)[0], "keyed"), 12, 300)), (4, 3))
    Q, R = np.linalg.qr(vectors[:3].T)
    expected = Q * np.sign(np.diag(R)) @ signal + code.mask_deviation * vectors[3]
    np.testing.assert_allclose(code.encode(300, signal[None])[0], expected, atol=1e-10)
