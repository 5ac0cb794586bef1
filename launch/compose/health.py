"""The containers' health checks: `inbox`, `page PORT`, `results` or `rig`. Status 0 is healthy."""

import sys
import time
from pathlib import Path

HEARTBEAT = Path("/tmp/heartbeat")

_LISTENING, _EVERY_ADDRESS = "0A", "00000000:"
_PATIENCE = 10.0  # seconds


def inbox_is_open() -> bool:
    """Read from the kernel's table, since a node would take a trial connection for a stranger."""
    sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    return any(row[1].startswith(_EVERY_ADDRESS) and row[3] == _LISTENING for row in sockets)


def page_answers(port: int) -> bool:
    from http.client import HTTPConnection

    connection = HTTPConnection("127.0.0.1", port, timeout=_PATIENCE)
    connection.request("GET", "/health")
    return connection.getresponse().status == 200


def results_are_flowing() -> bool:
    return time.time() - HEARTBEAT.stat().st_mtime < _PATIENCE


def is_healthy(arguments: list[str]) -> bool:
    match arguments:
        case ["inbox"]:
            return inbox_is_open()
        case ["page", port]:
            return page_answers(int(port))
        case ["rig"]:
            from launch.compose.volumes import is_running

            return is_running("rig")
        case ["results"]:
            return results_are_flowing()
    sys.exit(__doc__)


if __name__ == "__main__":
    try:
        sys.exit(not is_healthy(sys.argv[1:]))
    except OSError as error:
        sys.exit(str(error))
