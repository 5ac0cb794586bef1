"""The cryptography of one attacked link, whose two ends share a provisioned key.

nodes/roles/handshake.py tells how it is used.
"""

import hashlib
import hmac

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from sigmaloop.base.keystream import KEY_BYTES, derive

NONCE_BYTES = 12
_TAG_BYTES = 16
_TICKS_AHEAD = 32


class LinkKey:
    """What either end can do with the provisioned key. `link` is a sensor's role, or "actuator"."""

    def __init__(self, link: str, key: bytes) -> None:
        self.link = link
        self._sealing = ChaCha20Poly1305(derive(key, "seal"))
        self._ticking = hashlib.blake2s(key=derive(key, "tick"), digest_size=_TAG_BYTES)
        self.step_ticks = _StepTicks(self)

    def tick(self, kind: bytes, count: int) -> bytes:
        """The proof that the sender has reached a step or a lap. It says nothing of the packets."""
        mac = self._ticking.copy()
        mac.update(kind + count.to_bytes(8, "little"))
        return mac.digest()

    def proves(self, tick: bytes, kind: bytes, count: int) -> bool:
        return hmac.compare_digest(tick, self.tick(kind, count))

    def seal(self, seed: bytes, challenge: bytes, step: int, nonce: bytes) -> bytes:
        return nonce + self._sealing.encrypt(nonce, seed, challenge + step.to_bytes(8, "little"))

    def unseal(self, sealed: bytes, challenge: bytes, step: int) -> bytes | None:
        if len(sealed) != NONCE_BYTES + KEY_BYTES + _TAG_BYTES:
            return None
        nonce, ciphertext = sealed[:NONCE_BYTES], sealed[NONCE_BYTES:]
        try:
            return self._sealing.decrypt(nonce, ciphertext, challenge + step.to_bytes(8, "little"))
        except InvalidTag:
            return None


class _StepTicks(dict[int, bytes]):
    """Each step's tick. They are made a batch at a time, which is cheaper."""

    def __init__(self, key: LinkKey) -> None:
        self._key = key

    def __missing__(self, step: int) -> bytes:
        self.clear()
        self.update({at: self._key.tick(b"step", at) for at in range(step, step + _TICKS_AHEAD)})
        return self[step]
