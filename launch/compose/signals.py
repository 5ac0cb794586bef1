"""How a container's main process learns that Compose wants it to stop."""

import signal
from collections.abc import Callable


def stop_requests() -> Callable[[], bool]:
    """From now on SIGINT and SIGTERM end nothing. The answer says whether one has come."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: signals.append(number))
    return lambda: bool(signals)
