"""A node as an operating-system process: its signals, its log and its tie to a supervisor."""

import contextlib
import json
import os
import signal
import sys
import threading
import time
from typing import Any

from protocol.messages import Role

STOPPED = "it was stopped before the run was over."

_GRACE = 3.0  # seconds between being told to stop and leaving regardless


class Process:
    """Under a supervisor, events go to standard output and the end of standard input means stop."""

    def __init__(self, role: Role, *, supervised: bool) -> None:
        self.role = role
        self.supervised = supervised
        self.stopping = False
        self._said: set[str] = set()
        if supervised:  # a plug-in's `print` must not be taken for an event
            self._events = os.dup(sys.stdout.fileno())
            os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def first_input_line(self) -> bytes:
        """Read it, then watch the pipe, which closes even if the supervisor is killed."""
        line = sys.stdin.buffer.readline()
        threading.Thread(target=self._outlive_nobody, daemon=True).start()
        return line

    def log(self, sentence: str) -> None:
        """Say something to a person, once."""
        if not self.supervised and sentence not in self._said:
            self._said.add(sentence)
            print(f"{self.role}: {sentence}", file=sys.stderr, flush=True)

    def tell(self, **event: Any) -> None:
        """Say something to the supervisor."""
        if self.supervised:
            with contextlib.suppress(OSError):
                os.write(self._events, json.dumps(event).encode() + b"\n")

    def fail(self, reason: str) -> None:
        self.log(f"error: {reason}")
        self.tell(failure=reason)

    def _on_signal(self, number: int, frame: object) -> None:
        if not self.stopping:
            self.stopping = True
            threading.Thread(target=_leave_after_grace, daemon=True).start()

    def _outlive_nobody(self) -> None:
        while os.read(sys.stdin.fileno(), 4096):
            pass
        self.stopping = True
        _leave_after_grace()


def _leave_after_grace() -> None:
    time.sleep(_GRACE)  # a long computation, such as a learner's, never looks at `stopping`
    os._exit(1)
