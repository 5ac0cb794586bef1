"""Key distribution on one attacked link, whose two ends share a provisioned key.

The receiver draws a challenge when it starts. The sender answers with the coding seed, sealed and
bound to that challenge and to the step, so that no recording of an earlier answer is of use.
"""

import hashlib
import hmac
import secrets

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from protocol.messages import Keying, KeyingName
from sigmaloop.base.keystream import KEY_BYTES, derive
from sigmaloop.spec.component import Link

_NONCE_BYTES = 12
_TAG_BYTES = 16
_TICKS_AHEAD = 32
_CHALLENGE_BYTES = 16
_CHALLENGE: dict[Link, KeyingName] = {
    "sensor": "sensor challenge",
    "actuator": "actuator challenge",
}
_SEED: dict[Link, KeyingName] = {"sensor": "sensor seed", "actuator": "actuator seed"}


class LinkKey:
    """What either end can do with the provisioned key."""

    def __init__(self, link: Link, key: bytes) -> None:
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
        if len(sealed) != _NONCE_BYTES + KEY_BYTES + _TAG_BYTES:
            return None
        nonce, ciphertext = sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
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


def answer(key: LinkKey, seed: bytes, keying: Keying, step: int) -> Keying:
    """The sender's part: `keying` with this link's challenge replaced by the sealed seed."""
    keying = dict(keying)
    keying.pop(_SEED[key.link], None)
    if (challenge := keying.pop(_CHALLENGE[key.link], None)) is not None:
        nonce = secrets.token_bytes(_NONCE_BYTES)
        keying[_SEED[key.link]] = key.seal(seed, challenge, step, nonce)
    return keying


class SeedRequest:
    """The receiver's part. `seed` is None until a genuine answer has come."""

    def __init__(self, key: LinkKey) -> None:
        self._key = key
        self._challenge = secrets.token_bytes(_CHALLENGE_BYTES)
        self.seed: bytes | None = None

    def advance(self, keying: Keying, step: int) -> Keying:
        """`keying` without this link's answer, and with the challenge while one is still needed."""
        keying = dict(keying)
        keying.pop(_CHALLENGE[self._key.link], None)
        sealed = keying.pop(_SEED[self._key.link], b"")
        if self.seed is None:
            self.seed = self._key.unseal(sealed, self._challenge, step)
        if self.seed is None:
            keying[_CHALLENGE[self._key.link]] = self._challenge
        return keying
