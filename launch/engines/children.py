"""Starting and ending node processes."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from nodes.runtime.process import ONE_THREAD
from protocol.messages import Role
from sigmaloop.spec.component import Table

_PACKAGES = Path(__file__).resolve().parent.parent


def child_command(module: str) -> list[str]:
    """It runs our own module, though the working directory or PYTHONPATH has one of that name."""
    return [sys.executable, "-P", "-m", "sigmaloop", "--child", module]


def child_environment() -> dict[str, str]:
    """A child must find the same `sigmaloop` as this process, even in a checkout."""
    given = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    own = [] if _PACKAGES.name in ("site-packages", "dist-packages") else [str(_PACKAGES)]
    path = [*own, *(each for each in given if each and Path(each).resolve() != Path.cwd())]
    return os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(path)}


class Child:
    """A node that serves on `listening`. It stops by itself when this process dies, however."""

    def __init__(self, role: Role, listening: socket.socket, arguments: Sequence[str]) -> None:
        self.role = role
        self.failure: str | None = None
        self._unread = b""
        command = [*child_command(f"nodes.{role}"), "--bundle", "-", *arguments]
        self.process = subprocess.Popen(
            [*command, "--supervised", str(listening.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[listening.fileno()],
            env=child_environment(),
            process_group=0,  # Ctrl-C is for the supervisor, which stops the nodes in order
        )
        assert self.process.stdin and self.process.stdout
        self.input, self.output = self.process.stdin.fileno(), self.process.stdout.fileno()
        os.set_blocking(self.input, False)
        os.set_blocking(self.output, False)

    def events(self) -> list[Table] | None:
        """What the node has said since the last call, or None once it has gone."""
        try:
            data = os.read(self.output, 2**16)
        except BlockingIOError:
            return []
        if not data:
            return None
        *lines, self._unread = (self._unread + data).split(b"\n")
        events = [json.loads(line) for line in lines]
        self.failure = next((each["failure"] for each in events if "failure" in each), self.failure)
        return events

    def cause_of_exit(self) -> str:
        status = self.process.wait()
        if self.failure:
            return (
                self.failure
                if self.role == "monitor"
                else f"the {self.role} failed: {self.failure}"
            )
        if status < 0:
            return f"the {self.role} was killed by {signal.Signals(-status).name}."
        return f"the {self.role} died with exit status {status}."

    def close(self) -> None:
        for pipe in (self.process.stdin, self.process.stdout):
            if pipe:
                pipe.close()


def stop(children: Iterable[Child], grace: float) -> None:
    """Ask, wait, then kill."""
    children = list(children)
    for child in children:
        child.process.terminate()
        child.process.send_signal(signal.SIGCONT)
    deadline = time.monotonic() + grace
    for child in children:
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.process.wait(max(0, deadline - time.monotonic()))
        child.process.kill()
        child.process.wait()
        child.close()
