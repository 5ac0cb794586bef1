"""Work in a process of its own: a campaign's trials, an FMU, or a library that a file may crash.

Requests and answers are pickled over pipes that join the parent and the child alone. An answer
that is an `InputError` or a `RunError` is raised in the parent.

`multiprocessing` will not do. It would import the user's script again, could be shadowed by a
launch.py beside it, cannot start under Dask, and would outlive a parent that is killed.
"""

import contextlib
import copy
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NoReturn

from sigmaloop.base.errors import InputError, RunError
from sigmaloop.base.limits import ONE_THREAD

_PACKAGES = Path(__file__).resolve().parents[2]
_PARENT = "SIGMALOOP_PARENT"  # its process id


class Died(Exception):
    """The child ended without answering."""


class Child:
    """Runs one of our modules, though the working directory or PYTHONPATH has one of that name."""

    def __init__(
        self, module: str, *arguments: str, environment: Mapping[str, str] = {},
        pass_fds: Sequence[int] = (),
    ) -> None:  # fmt: skip
        # It must find the same `sigmaloop` as this process, even in a checkout.
        given = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        path = [] if _PACKAGES.name in ("site-packages", "dist-packages") else [str(_PACKAGES)]
        path += [each for each in given if each and Path(each).resolve() != Path.cwd()]
        own = {"PYTHONPATH": os.pathsep.join(path), _PARENT: str(os.getpid())}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sigmaloop", "--child", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=pass_fds,
            env={**os.environ, **ONE_THREAD, **own, **environment},
            process_group=0,  # Ctrl-C is for the parent, which ends its children in order
        )
        assert self.process.stdin and self.process.stdout
        self.requests, self.answers = self.process.stdin, self.process.stdout

    def send(self, request: object) -> None:
        _write(self.requests, request)

    def receive(self) -> Any:
        return _read(self.answers)

    def stop(self, grace: float = 0) -> int:
        """Kill it unless it ends within `grace` seconds, and give its exit status."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(grace)
        self.process.kill()
        for pipe in (self.requests, self.answers):
            with contextlib.suppress(OSError):
                pipe.close()
        return self.process.wait()


def serve(answer: Callable[[Any], object], tidy: Callable[[], None] = lambda: None) -> NoReturn:
    """The child's side. It calls `tidy` and ends when its parent is gone, even in mid-work."""
    parent = int(os.environ[_PARENT])

    def leave() -> NoReturn:
        tidy()
        os._exit(0)  # some FMUs crash when they are unloaded

    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a plug-in or an FMU prints must not be taken for an answer
    when_orphaned(parent, leave)
    with contextlib.suppress(Died):
        while True:
            _reply(answers, answer, _read(requests))
    leave()


def when_orphaned(parent: int, leave: Callable[[], object]) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        leave()

    threading.Thread(target=watch, daemon=True).start()


def in_fork(work: Callable[[], object]) -> Any:
    """One answer from a copy of this process, which starts at once and has all that is imported."""
    receiving, sending = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # the child needs no thread's lock
        child = os.fork()
    if not child:
        try:
            _reply(os.fdopen(sending, "wb"), work)
        finally:
            os._exit(0)
    os.close(sending)
    try:
        with os.fdopen(receiving, "rb") as pipe:
            return _read(pipe)
    finally:
        with contextlib.suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _reply(pipe: IO[bytes], work: Callable[..., object], *arguments: object) -> None:
    try:
        answer = work(*arguments)
    except (InputError, RunError) as error:
        answer = error
    _write(pipe, answer)


def _write(pipe: IO[bytes], message: object) -> None:
    with contextlib.suppress(OSError):  # the other end has died, which the next read finds out
        pickle.dump(message, pipe)
        pipe.flush()


def _read(pipe: IO[bytes]) -> Any:
    try:
        message = pickle.load(pipe)
    except (EOFError, OSError, pickle.UnpicklingError):
        raise Died from None
    if isinstance(message, InputError | RunError):
        raise copy.copy(message)  # raising a local makes a cycle, which keeps other children alive
    return message
