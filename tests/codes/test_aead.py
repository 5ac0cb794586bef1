import numpy as np
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from sigmaloop.base.keystream import derive
from tests.codes.prepared import code_for, keys

AEAD = {"kind": "aead"}
SIGNAL = np.array([[1.5, -2.25]])


def test_is_aes_gcm_with_the_step_as_nonce():
    payload = code_for(AEAD).encode(258, SIGNAL).tobytes()
    cipher = AESGCM(derive(keys(1)[0], "aead"))
    assert cipher.decrypt(b"\x02\x01" + bytes(10), payload, None) == SIGNAL.tobytes()


def test_rejects_a_change_of_any_bit():
    code = code_for(AEAD)
    payload = code.encode(7, SIGNAL)
    for bit in range(8 * payload.nbytes):
        changed = payload.copy()
        changed.view(np.uint8)[0, bit // 8] ^= 1 << bit % 8
        assert np.isnan(code.decode(7, changed)).all()
    np.testing.assert_array_equal(code.decode(7, payload), SIGNAL)


def test_rejects_a_packet_of_any_other_step():
    code = code_for(AEAD)
    payload = code.encode(7, SIGNAL)
    for step in [*range(7), *range(8, 300), 7 + 2**32]:
        assert np.isnan(code.decode(step, payload)).all()


def test_a_packet_under_another_key_spoils_only_its_own_trial():
    code = code_for(AEAD, trials=2)
    decoded = code.decode(0, code.encode(0, SIGNAL.repeat(2, axis=0))[[0, 0]])
    np.testing.assert_array_equal(decoded, [SIGNAL[0], [np.nan, np.nan]])
