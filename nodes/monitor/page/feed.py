"""The page's data as JSON, for one run or for several side by side."""

import json
import math
import re
import threading

import numpy as np

from nodes.monitor.page.recording import Recording, moment

_HUGE = 1e300  # stands for infinity, which JSON lacks


class Feed:
    """Its owner swaps `runs`. Clients encode them: each at most once, and only if asked."""

    def __init__(self, runs: tuple[Recording, ...] = ()) -> None:
        self.runs = runs
        self._encoded: tuple[tuple[Recording, ...], list[bytes]] = ((), [])
        self._encoding = threading.Lock()

    def answer(self, address: str) -> bytes | None:
        if found := re.fullmatch(r"/moments\.json\?step=([0-9]{1,9})", address):
            return encode([moment(run, int(found[1])) for run in self.runs])
        match address.partition("?")[0]:
            case "/runs.json":
                return b"[" + b",".join(self._snapshots()) + b"]"
            case "/snapshot.json":
                return next(iter(self._snapshots()), b"null")
        return None

    def _snapshots(self) -> list[bytes]:
        with self._encoding:
            if (runs := self.runs) is not self._encoded[0]:
                self._encoded = (runs, [encode(run.snapshot) for run in runs])
            return self._encoded[1]


def encode(told: object) -> bytes:
    return json.dumps(_plain(told), separators=(",", ":"), allow_nan=False).encode()


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        numbers = np.clip(value, -_HUGE, _HUGE).tolist()
        return [None if math.isnan(each) else each for each in numbers]
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
