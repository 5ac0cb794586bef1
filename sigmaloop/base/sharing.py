"""Sharing a few jobs of a second or so between the cores."""

import contextlib
import os
import pickle
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, NoReturn

from sigmaloop.base.child import when_orphaned

_MOST_HELPERS = 3

Jobs = Mapping[str, Callable[[], object]]
Results = Callable[[Callable[[float], None]], dict[str, Any]]


@contextlib.contextmanager
def shared(jobs: Jobs, *, alone: bool = False) -> Iterator[Results]:
    """Copies of this process begin on the jobs at once, in order.

    The function that it gives joins in, tells what share has been begun, and returns every result.
    A job that fails in a copy is done again here, so an error is raised as if there were no copies.
    """
    names, (queue, filling) = list(jobs), os.pipe()
    os.write(filling, bytes(range(len(names))))
    os.close(filling)

    def taken() -> Iterator[int]:
        while ticket := os.read(queue, 1):
            yield ticket[0]

    def help_out(answers: IO[bytes], parent: int) -> NoReturn:
        try:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            when_orphaned(parent, lambda: os._exit(0))
            for index in taken():
                answers.write(pickle.dumps((names[index], jobs[names[index]]())))
                answers.flush()
        finally:
            os._exit(0)

    def results(progress: Callable[[float], None]) -> dict[str, Any]:
        done = {}
        for index in taken():
            progress(index / len(names))
            done[names[index]] = jobs[names[index]]()
        while helpers:
            helper, answers = next(iter(helpers.items()))
            with contextlib.suppress(ChildProcessError):
                os.waitpid(helper, 0)
            del helpers[helper]
            answers.seek(0)
            with contextlib.suppress(EOFError, pickle.UnpicklingError):
                while True:
                    done.update([pickle.load(answers)])
        done |= {name: jobs[name]() for name in names if name not in done}
        progress(1)
        return done

    helpers: dict[int, IO[bytes]] = {}
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, queue)
        stack.callback(_end, helpers)
        with contextlib.suppress(OSError), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # a copy needs no thread's lock
            for _ in range(0 if alone else _spare_cores()):
                answers, parent = stack.enter_context(tempfile.TemporaryFile()), os.getpid()
                helpers[os.fork() or help_out(answers, parent)] = answers
        yield results


def _spare_cores() -> int:
    """There are none to use on macOS, whose numerical libraries do not survive a fork."""
    return min(len(os.sched_getaffinity(0)) - 1, _MOST_HELPERS) if sys.platform == "linux" else 0


def _end(helpers: Mapping[int, object]) -> None:
    for helper in helpers:
        with contextlib.suppress(OSError):
            os.kill(helper, signal.SIGKILL)
            os.waitpid(helper, 0)
