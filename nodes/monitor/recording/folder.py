"""A run's folder. Whatever kills the run, the folder opens and holds every row flushed so far."""

import contextlib
import fcntl
import json
import os
import platform
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

import sigmaloop
from sigmaloop.base.arrays import AnyArray
from sigmaloop.base.errors import ArgumentError, RunError
from sigmaloop.base.folders import check_only_data
from sigmaloop.spec.component import Table

FORMAT = 1
SCENARIO, TRACE, SUMMARY, CAPTURE = "scenario.toml", "trace.csv", "summary.json", "links.pcap"

NOT_BEGUN = "the run had not begun when this was written."
UNFINISHED = "the run was still going when this was written."
SUMMARY_EVERY = 1.0  # seconds

_RESULTS = (TRACE, SUMMARY, CAPTURE, "report.html", "trace.parquet")
_FIGURES = "figures/run-*.pdf"
CAMPAIGN = "campaign.json"
NAMES = (SCENARIO, *_RESULTS, _FIGURES, CAMPAIGN)
_NOTHING_YET = {
    "status": "aborted", "reason": NOT_BEGUN, "steps": 0, "alarms": 0, "stealth_time": None,
    "max_delta_z": 0.0, "max_delta_e": 0.0, "code_error": None, "steps_per_second": None,
}  # fmt: skip
_LIBRARIES = ("numpy", "scipy", "pyzmq", "msgpack", "cryptography")


class WriteError(RunError):
    """The disk is full, or the folder has stopped being writable."""

    reason: str | None = None


def fresh_name(parent: Path, stem: str) -> Path:
    """A folder in `parent` that does not exist yet, named for the time."""
    stamp = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (parent / (f"{stamp}-{count}" if count else stamp) for count in range(10**6))
    return next(path for path in candidates if not path.exists())


@contextlib.contextmanager
def claimed(folder: Path, scenario: str, *, force: bool) -> Iterator[None]:
    """Hold the folder for this run, or raise. Of two runs that race for it, one is refused."""
    check_only_data(folder, NAMES)
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder))
            _make_room(folder, force=force)
            _begin(folder, scenario)
        except (OSError, WriteError) as error:
            reason = error.strerror if isinstance(error, OSError) else error.reason
            raise unwritable(folder, reason) from None
        yield


@contextlib.contextmanager
def locked(folder: Path, *, joining: bool = False) -> Iterator[None]:
    """Keep other writers out, until the block or the process ends.

    A supervised monitor joins its supervisor's lock, since it outlives one that is killed.
    """
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            if not joining:  # this fails if anybody else holds the shared lock
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ArgumentError(
                "out",
                f"another run or campaign is writing {folder}; wait, or choose another folder.",
            ) from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(handle)


def unwritable(folder: Path, reason: str | None) -> ArgumentError:
    return ArgumentError("out", f"cannot write to {folder} ({reason}); choose another folder.")


def occupied(folder: Path, how: str) -> ArgumentError:
    cure = "choose another folder, or add force=True to replace it"
    return ArgumentError("out", f"{folder} {how}; {cure}.")


def files_of(folder: Path) -> list[Path]:
    """The run's own. The summary is last, so that a copy which is cut short shows it."""
    paths = [*folder.glob(_FIGURES), *(folder / name for name in (SCENARIO, *_RESULTS))]
    return sorted(filter(Path.exists, paths), key=lambda path: path.name == SUMMARY)


def _make_room(folder: Path, *, force: bool) -> None:
    if (folder / CAMPAIGN).exists():
        raise ArgumentError("out", f"{folder} holds a campaign; choose another folder.")
    taken = [name for name in (*_RESULTS, SCENARIO) if (folder / name).exists()]
    if taken and not (force or _never_began(folder)):
        raise occupied(folder, f"already holds {taken[0]}")
    for path in [*(folder / name for name in _RESULTS), *folder.glob(_FIGURES)]:
        path.unlink(missing_ok=True)


def _never_began(folder: Path) -> bool:
    """Whether it holds only what a run left that failed before its first row."""
    with contextlib.suppress(OSError, ValueError), (folder / TRACE).open("rb") as trace:
        trace.readline()
        if trace.read(1):
            return False
        return not (folder / SUMMARY).exists() or read_summary(folder).get("status") == "aborted"
    return False


def _begin(folder: Path, scenario: str) -> None:
    """All three files, or none that was not there."""
    fresh = [folder / name for name in (SCENARIO, SUMMARY, TRACE) if not (folder / name).exists()]
    try:
        with drafted(folder / SCENARIO) as draft:
            draft.write_text(scenario, encoding="utf-8")
        write_summary(folder, _NOTHING_YET)
        (folder / TRACE).touch()
    except (OSError, WriteError):
        for path in fresh:
            path.unlink(missing_ok=True)
        raise


@contextlib.contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A file to write in its place. Readers see the old one or the new, never half of either."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.unlink(missing_ok=True)  # it might be a link
        yield draft
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_summary(folder: Path, summary: Table) -> Table:
    whole = {"format": FORMAT, **summary, "versions": _versions()}
    with _writing(folder / SUMMARY), drafted(folder / SUMMARY) as draft:
        draft.write_text(json.dumps(whole, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    return whole


def read_summary(folder: Path) -> Table:
    summary: Table = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
    return summary


class Appender:
    """A file that grows by whole records: one that does not fit is taken back."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, 0
        with _writing(path):
            self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o666)

    def append(self, data: bytes) -> None:
        with _writing(self._path):
            try:
                written = 0
                while written < len(data):
                    written += os.write(self._file, data[written:])
            except OSError:
                os.ftruncate(self._file, self._size)
                raise
        self._size += len(data)

    def close(self) -> None:
        os.close(self._file)


class TraceFile(Appender):
    def __init__(self, folder: Path, header: Sequence[str]) -> None:
        super().__init__(folder / TRACE)
        self.append(f"{','.join(header)}\n".encode())

    def write(self, columns: Mapping[str, AnyArray] | None) -> None:
        """Floats are written with the fewest digits that read back to the same bits."""
        if columns and len(columns["step"]):
            cells = [
                map(repr, (channel.view(np.uint8) if channel.dtype == bool else channel).tolist())
                for values in columns.values()
                for channel in (values.T if values.ndim == 2 else [values])
            ]
            lines = map(",".join, zip(*cells, strict=True))
            self.append(("\n".join(lines) + "\n").encode())


def record_abort(folder: Path, reason: str) -> None:
    """Give the cause, and make the summary's count of steps that of the rows on disk."""
    with contextlib.suppress(OSError, RunError):  # the disk may be the very trouble
        aborted = {"status": "aborted", "reason": reason, "steps": _drop_torn_row(folder)}
        write_summary(folder, read_summary(folder) | aborted)


def _drop_torn_row(folder: Path) -> int:
    """Cut a row that a killed monitor left half written, and count the whole ones."""
    rows = end = position = 0
    with (folder / TRACE).open("r+b") as trace:
        while chunk := trace.read(2**20):
            if b"\n" in chunk:
                rows, end = rows + chunk.count(b"\n"), position + chunk.rindex(b"\n") + 1
            position += len(chunk)
        trace.truncate(end)
    return max(rows - 1, 0)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        failure = WriteError(f"cannot write {path} ({error.strerror}); the rows so far are kept.")
        failure.reason = error.strerror
        raise failure from None


@cache
def _versions() -> dict[str, str]:
    own = {"sigmaloop": sigmaloop.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}
