"""The page as the monitor sees it."""

from nodes.monitor import Monitor
from nodes.page.server import PageServer
from nodes.recording.recorder import Columns


class LivePage:
    def __init__(self, address: str) -> None:
        self._server = PageServer(address, lambda: b"null")
        self.url = self._server.url
        self.has_run = False

    def follow(self, monitor: Monitor) -> None:
        self.has_run = True

    def add(self, columns: Columns) -> None:
        """Take the trace's next rows."""

    def refresh(self, now: float) -> None:
        """Show the run as it is now."""

    def end(self, failure: str | None) -> None:
        """Show the run as it ended."""

    def close(self) -> None:
        self._server.close()
