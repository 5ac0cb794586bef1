"""Authenticated encryption: the baseline that the codes are measured against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from sigmaloop.base.arrays import Array
from sigmaloop.base.keystream import derive
from sigmaloop.link.codes.base import Code
from sigmaloop.spec.component import Link
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class Aead(Code):
    """AES-256-GCM with the step as its nonce: real encryption, for 16 extra bytes a packet."""

    kind = "aead"
    tag_words = 2

    def settle(self, model: Model, link: Link) -> None:
        self._impose_period(None, "encryption uses a new nonce at every step")

    def prepare(self, width: int, keys: Sequence[bytes]) -> None:
        super().prepare(width, keys)
        self._ciphers = [AESGCM(derive(key, "aead")) for key in keys]
        self._forged = np.full(width, np.nan).tobytes()

    def encode(self, step: int, signal: Array) -> Array:
        """The ciphertext's bytes, carried unchanged in an array of floats."""
        nonce = step.to_bytes(12, "little")
        pairs = zip(self._ciphers, _rows(signal), strict=True)
        return self._signal([cipher.encrypt(nonce, row, None) for cipher, row in pairs])

    def decode(self, step: int, payload: Array) -> Array:
        nonce = step.to_bytes(12, "little")
        opened = []
        for cipher, row in zip(self._ciphers, _rows(payload), strict=True):
            try:
                opened.append(cipher.decrypt(nonce, row, None))
            except InvalidTag:
                opened.append(self._forged)
        return self._signal(opened)

    def _signal(self, rows: list[bytes]) -> Array:
        return np.frombuffer(b"".join(rows)).reshape(len(rows), -1)


def _rows(signal: Array) -> list[bytes]:
    data, size = signal.tobytes(), 8 * signal.shape[1]
    return [data[start : start + size] for start in range(0, len(data), size)]
