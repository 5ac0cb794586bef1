"""Where the monitor's loop and the page's server meet. The loop never waits for the server."""

import math
import time

from nodes.monitor.monitor import Monitor
from nodes.monitor.page.feed import Feed
from nodes.monitor.page.server import PageServer
from nodes.monitor.page.view import View
from nodes.monitor.recording.join import Columns

_REFRESH = 0.15  # seconds between recordings


class LivePage:
    def __init__(self, address: str) -> None:
        self._view: View | None = None
        self._due = -math.inf
        self._feed = Feed()
        self.url = PageServer(address, self._feed.answer).url  # it serves until the process ends

    @property
    def has_run(self) -> bool:
        return self._view is not None

    def follow(self, monitor: Monitor) -> None:
        self._view, self._due = View(monitor), -math.inf
        self.refresh(time.monotonic())

    def add(self, columns: Columns) -> None:
        assert self._view
        self._view.add(columns, time.monotonic())

    def refresh(self, now: float) -> None:
        if self._view and now >= self._due:
            self._due = now + _REFRESH
            self._feed.runs = (self._view.recording(now),)

    def end(self, failure: str | None) -> None:
        assert self._view
        self._feed.runs = (self._view.recording(time.monotonic(), over=True, failure=failure),)
