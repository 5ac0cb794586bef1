"""Starting and ending node processes."""

import json
import os
import signal
import socket
import time
from collections.abc import Iterable, Sequence

from protocol.messages import Role, program_of
from sigmaloop.base.child import Child
from sigmaloop.spec.component import Table


class NodeProcess(Child):
    """A node that serves on `listening`. It stops by itself when this process dies, however."""

    def __init__(self, role: Role, listening: socket.socket, arguments: Sequence[str]) -> None:
        self.role = role
        self.failure: str | None = None
        self._unread = b""
        port = listening.fileno()
        options = ["--bundle", "-", *arguments, "--supervised", str(port)]
        super().__init__(f"nodes.{program_of(role)}", *options, pass_fds=[port])
        self.input, self.output = self.requests.fileno(), self.answers.fileno()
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
        if self.failure and self.role == "monitor":  # it speaks for the whole run
            return self.failure
        if self.failure:
            return f"the {self.role} failed: {self.failure}"
        if status < 0:
            return f"the {self.role} was killed by {signal.Signals(-status).name}."
        return f"the {self.role} died with exit status {status}."


def stop(children: Iterable[NodeProcess], grace: float) -> None:
    """Ask, wait, then kill."""
    children = list(children)
    for child in children:
        child.process.terminate()
        child.process.send_signal(signal.SIGCONT)
    deadline = time.monotonic() + grace
    for child in children:
        child.stop(grace=max(0, deadline - time.monotonic()))
