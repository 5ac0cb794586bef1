"""Authenticated encryption: the baseline that the codes are measured against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from sigmaloop.base.arrays import AnyArray, Array
from sigmaloop.base.keystream import derive
from sigmaloop.link.codes.base import Code
from sigmaloop.spec.component import Link
from sigmaloop.spec.model import Model

TAG_BYTES = 16


@dataclass(kw_only=True)
class Aead(Code):
    """AES-256-GCM with the step as its nonce: real encryption, for 16 extra bytes a packet."""

    kind = "aead"
    declares = ("authenticates", "one-time", "lossless")
    tag_words = 2

    def settle(self, model: Model, link: Link) -> None:
        self._impose_period(None, "encryption uses a new nonce at every step")

    def prepare(self, width: int, keys: Sequence[bytes]) -> None:
        super().prepare(width, keys)
        self._ciphers = [AESGCM(derive(key, "aead")) for key in keys]

    def encode(self, step: int, signal: Array) -> Array:
        """The ciphertext's bytes, carried unchanged in an array of floats."""
        return self.seal(step, signal)

    def decode(self, step: int, payload: Array) -> Array:
        return self.unseal(step, payload)

    def seal(self, step: int, numbers: AnyArray) -> AnyArray:
        """Each trial's bytes, encrypted and then read as numbers of the same type."""
        nonce = step.to_bytes(12, "little")
        pairs = zip(self._ciphers, _rows(numbers), strict=True)
        return _numbers([cipher.encrypt(nonce, row, None) for cipher, row in pairs], numbers)

    def unseal(self, step: int, sealed: AnyArray) -> Array:
        """The numbers as floats, which are NaN in a trial whose packet is not genuine."""
        nonce, opened, forged = step.to_bytes(12, "little"), [], []
        for cipher, row in zip(self._ciphers, _rows(sealed), strict=True):
            try:
                opened.append(cipher.decrypt(nonce, row, None))
            except InvalidTag:
                forged.append(len(opened))
                opened.append(bytes(len(row) - TAG_BYTES))
        signal = _numbers(opened, sealed).astype(np.float64)
        if forged:
            signal[forged] = np.nan
        return signal


def _numbers(rows: list[bytes], like: AnyArray) -> AnyArray:
    return np.frombuffer(b"".join(rows), like.dtype).reshape(len(rows), -1)


def _rows(signal: AnyArray) -> list[bytes]:
    data, size = signal.tobytes(), signal.itemsize * signal.shape[1]
    return [data[start : start + size] for start in range(0, len(data), size)]
