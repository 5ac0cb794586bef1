"""Where the monitor's loop and the page's server meet. The loop never waits for the server."""

import json
import math
import threading
import time

import numpy as np

from nodes.monitor.monitor import Monitor
from nodes.monitor.page.device import DeviceView
from nodes.monitor.page.server import PageServer
from nodes.monitor.page.view import View
from nodes.monitor.recording.recorder import Columns
from sigmaloop.spec.component import Table

_REFRESH = 0.15  # seconds between snapshots
_HUGE = 1e300  # stands for infinity, which JSON lacks


class LivePage:
    """The loop swaps snapshots in. Clients encode them: each at most once, and only if asked."""

    def __init__(self, address: str) -> None:
        self._view: View | None = None
        self._due = -math.inf
        self._latest: Table | None = None
        self._encoded: tuple[Table | None, bytes] = (None, b"null")
        self._encoding = threading.Lock()
        self._server = PageServer(address, self._json)
        self.url = self._server.url

    @property
    def has_run(self) -> bool:
        return self._view is not None

    def follow(self, monitor: Monitor) -> None:
        self._view, self._due = (DeviceView if monitor.on_device else View)(monitor), -math.inf
        self.refresh(time.monotonic())

    def add(self, columns: Columns) -> None:
        assert self._view
        self._view.add(columns, time.monotonic())

    def refresh(self, now: float) -> None:
        if self._view and now >= self._due:
            self._due = now + _REFRESH
            self._latest = self._view.snapshot(now)

    def end(self, failure: str | None) -> None:
        assert self._view
        self._latest = self._view.snapshot(time.monotonic(), over=True, failure=failure)

    def close(self) -> None:
        self._server.close()

    def _json(self) -> bytes:
        with self._encoding:
            if (latest := self._latest) is not self._encoded[0]:
                self._encoded = (latest, encode(latest))
            return self._encoded[1]


def encode(snapshot: Table | None) -> bytes:
    return json.dumps(_plain(snapshot), separators=(",", ":"), allow_nan=False).encode()


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        numbers = np.clip(value, -_HUGE, _HUGE).tolist()
        return [None if math.isnan(each) else each for each in numbers]
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
