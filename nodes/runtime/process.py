"""A node as an operating-system process: its signals, its log and its tie to a supervisor."""

import contextlib
import json
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

from nodes.runtime.flags import with_flags
from protocol.messages import Role
from protocol.modbus import STILL_DRIVEN
from sigmaloop.base.errors import InputError, RunError
from sigmaloop.base.limits import ONE_THREAD
from sigmaloop.base.terminal import printable, spell_out_symbols

STOPPED = "it was stopped before the run was over."

_GRACE = 3.0  # seconds between being told to stop and leaving regardless


class Process:
    """Under a supervisor, events go to standard output and the end of standard input means stop."""

    def __init__(self, role: Role, *, supervised: bool) -> None:
        os.environ.update(ONE_THREAD)
        spell_out_symbols()
        self.role = role
        self.failure: str | None = None
        self.supervised = supervised
        self.stopping = False
        self.grace = _GRACE
        self.on_stop: Callable[[], None] = lambda: None  # may be called from any thread
        self._said: set[str] = set()
        if supervised:  # a plug-in's `print` must not be taken for an event
            self._events = os.dup(sys.stdout.fileno())
            os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        signal.signal(signal.SIGINT, self._on_signal)
        signal.signal(signal.SIGTERM, self._on_signal)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(signal.SIGHUP, self._on_signal)

    def from_supervisor(self) -> object:
        """Read what it sends, then watch the pipe, which closes even if it is killed."""
        try:
            sent = pickle.load(sys.stdin.buffer)  # the pipe leads to our own parent alone
        except (EOFError, pickle.UnpicklingError):
            raise RunError(STOPPED) from None
        threading.Thread(target=self._stop_when_orphaned, daemon=True).start()
        return sent

    @contextlib.contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Bad input exits with status 2. A failed run sets `failure`, and the caller goes on."""
        try:
            yield
        except InputError as error:
            self._fail(with_flags(error))
            sys.exit(2)
        except RunError as error:
            self._fail(str(error))
        except Exception as error:  # a plug-in's or our own, whose author needs the traceback
            self._fail(repr(error))
            raise

    def log(self, sentence: str) -> None:
        """Say something to a person, once."""
        if not self.supervised and sentence not in self._said:
            self._said.add(sentence)
            print(printable(f"{self.role}: {sentence}"), file=sys.stderr, flush=True)

    def tell(self, **event: object) -> bool:
        """Say something to the supervisor, if there is one to hear it."""
        if self.supervised:
            with contextlib.suppress(OSError):
                return bool(os.write(self._events, json.dumps(event).encode() + b"\n"))
        return False

    def _fail(self, reason: str) -> None:
        self.failure = reason
        self.log(f"error: {reason}")
        if not self.tell(failure=reason) and self.supervised and STILL_DRIVEN in reason:
            print(printable(f"error: {reason}"), file=sys.stderr, flush=True)  # nobody else will

    def _on_signal(self, number: int, frame: object) -> None:
        if not self.stopping:
            self.stopping = True
            self.on_stop()
            threading.Thread(target=self._leave_after_grace, daemon=True).start()

    def _stop_when_orphaned(self) -> None:
        while os.read(sys.stdin.fileno(), 4096):
            pass
        self.stopping = True
        self.on_stop()
        self._leave_after_grace()

    def _leave_after_grace(self) -> None:
        time.sleep(self.grace)  # a long computation, such as a learner's, never looks at `stopping`
        os._exit(1)
