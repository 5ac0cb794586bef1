"""Running chunks on this machine's cores."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from multiprocessing.connection import wait
from pathlib import Path

from launch.campaigns.chunk import Chunk
from launch.campaigns.computing import Finished
from sigmaloop.base.child import Child, Died
from sigmaloop.base.errors import RunError

_ATTEMPTS = 3  # for one chunk, if its worker keeps dying
_LONGEST_SUSPENSION = 5  # seconds
# Else glibc returns each step's arrays to the kernel, and the next step faults them in again.
_KEEP_FREED_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**26), "MALLOC_MMAP_THRESHOLD_": str(2**24)}


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(
    chunks: Iterator[Chunk], workers: int, scratch: Path, say: Callable[[str], None]
) -> Generator[Finished, None, None]:
    """Each chunk's blocks, as they finish. Closing the generator ends the workers.

    Their temporary files go in `scratch`, since a killed worker cannot tidy up.
    """
    environment = {name: os.environ.get(name, value) for name, value in _KEEP_FREED_MEMORY.items()}
    environment["TMPDIR"] = str(scratch.absolute())
    pool: list[_Worker] = []
    over = threading.Event()
    threading.Thread(target=_replace_suspended, args=(pool, over, say), daemon=True).start()
    try:
        for _, chunk in zip(range(workers), chunks, strict=False):
            pool.append(_Worker(chunk, environment))
        for worker in pool:  # only now, since a large chunk waits for its reader to start
            worker.child.send(worker.chunk)
        while pool:
            ready = wait([worker.child.answers.fileno() for worker in pool])
            for worker in [each for each in pool if each.child.answers.fileno() in ready]:
                if (finished := worker.receive()) is None:
                    continue
                if following := next(chunks, None):
                    worker.chunk, worker.deaths = following, 0
                    worker.child.send(worker.chunk)
                else:
                    worker.child.stop()
                    pool.remove(worker)
                yield finished
    finally:
        over.set()
        for worker in pool:
            worker.child.stop()


def _replace_suspended(
    pool: list["_Worker"], over: threading.Event, say: Callable[[str], None]
) -> None:
    """In a thread, since the pool may be waiting on such a worker's pipe. Killing it frees that."""
    seconds: dict[_Worker, int] = {}
    while not over.wait(1):
        seconds = {each: seconds.get(each, 0) + 1 for each in list(pool) if each.is_suspended()}
        for worker in (each for each in seconds if seconds[each] == _LONGEST_SUSPENSION):
            say(
                f"warning: a worker has been stopped for {_LONGEST_SUSPENSION} s, so another "
                "takes over its trials."
            )
            worker.child.process.kill()  # it holds nothing worth saving


class _Worker:
    def __init__(self, chunk: Chunk, environment: dict[str, str]) -> None:
        self.chunk, self.deaths, self._environment = chunk, 0, environment
        self._start()

    def receive(self) -> Finished | None:
        """None if the process died, and another has taken over its chunk."""
        try:
            return list(self.child.receive())
        except Died:
            self._replace()
            return None

    def is_suspended(self) -> bool:
        with contextlib.suppress(ChildProcessError, AttributeError):  # macOS has waitid from 3.13
            question = os.WSTOPPED | os.WNOHANG | os.WNOWAIT
            return bool(os.waitid(os.P_PID, self.child.process.pid, question))
        return False

    def _replace(self) -> None:
        status = self.child.stop(grace=5)
        self.deaths += 1
        if self.deaths == _ATTEMPTS:
            how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            raise RunError(
                f"{_ATTEMPTS} workers in a row died ({how}) on cell {self.chunk.blocks[0].cell}; "
                "finished trials are kept, so check the memory and any plug-in, and run it again."
            )
        self._start()
        self.child.send(self.chunk)

    def _start(self) -> None:
        try:
            self.child = Child("launch.campaigns.worker", environment=self._environment)
        except OSError as error:
            raise RunError(f"cannot start a worker ({error.strerror}); use fewer.") from None
