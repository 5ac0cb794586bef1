"""A role's container: runs the node, and starts it anew when a later `up` brings fresh keys.

Compose leaves a running container as it is, and the monitor's runs on for the sake of the page.
"""

import argparse
import contextlib
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence

from launch.compose import receipts, volumes
from launch.compose.signals import stop_requests
from protocol.messages import ROLES, Role

# A plant that began again at step 0 would have every Σ, mask and nonce used twice, and a monitor
# that joined late could never record a whole trace.
_ONE_START: tuple[Role, ...] = ("plant", "monitor")
_POLL = 0.1  # seconds


def serve(role: Role, arguments: Sequence[str], stopping: Callable[[], bool]) -> int:
    """The node's exit status, or 0 if it was stopped while it had nothing to run."""
    ticket = None
    while not stopping():
        previous, ticket = ticket, volumes.read_ticket(role)
        if ticket is None or ticket == previous:
            time.sleep(_POLL)
            continue
        mark = volumes.spend(role, ticket) if role in _ONE_START else contextlib.nullcontext()
        if mark is None:
            _say(role, "these keys have had their run; `docker compose up` starts a new one")
            continue
        if role == "monitor":
            receipts.discard_delivered(volumes.RECORDS)
        with mark:
            status = _run_node(role, arguments, ticket, stopping)
        if volumes.read_ticket(role) == ticket:
            return status
        _say(role, "starting again with fresh keys")
    return 0


def _run_node(
    role: Role, arguments: Sequence[str], ticket: volumes.Ticket, stopping: Callable[[], bool]
) -> int:
    line = [sys.executable, "-P", "-m", f"nodes.{role}", "--bundle", str(volumes.BUNDLES / role)]
    if ticket.on_rig:
        line += ["--device", str(volumes.RIG), "--allow-remote-writes"]
    with subprocess.Popen([*line, *arguments]) as node:
        while node.poll() is None and not stopping() and volumes.read_ticket(role) == ticket:
            time.sleep(_POLL)
        node.terminate()
    if node.returncode == -signal.SIGKILL:
        _say(role, "the node was killed; if it ran out of memory, raise SIGMALOOP_MEMORY")
    return node.returncode if node.returncode >= 0 else 128 - node.returncode


def _say(role: Role, sentence: str) -> None:
    print(f"{role}: {sentence}", file=sys.stderr, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("role", choices=ROLES)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="passed on to the node")
    options = parser.parse_args()
    sys.exit(serve(options.role, options.arguments, stop_requests()))


if __name__ == "__main__":
    main()
