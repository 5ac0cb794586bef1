"""A run's folder. Whatever kills the run, the folder opens and holds every row flushed so far."""

import contextlib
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
from sigmaloop.base.errors import InputError, RunError
from sigmaloop.spec.component import Table

FORMAT = 1
SCENARIO, TRACE, SUMMARY, CAPTURE = "scenario.toml", "trace.csv", "summary.json", "links.pcap"

UNFINISHED = "the run was still going when this was written."

_RESULTS = (TRACE, SUMMARY, CAPTURE, "report.html", "trace.parquet")
_FIGURES = "figures/run-*.pdf"
_CAMPAIGN = "campaign.json"
_NOTHING_YET = {
    "status": "aborted", "reason": "the run had not begun when this was written.", "steps": 0,
    "alarms": 0, "stealth_time": None, "max_delta_z": 0.0, "max_delta_e": 0.0, "code_error": None,
    "steps_per_second": None,
}  # fmt: skip
_LIBRARIES = ("numpy", "scipy", "pyzmq", "msgpack", "cryptography")


class WriteError(RunError):
    """The disk is full, or the folder has stopped being writable."""


def fresh_name(parent: Path, stem: str) -> Path:
    """A folder in `parent` that does not exist yet, named for the time."""
    stamp = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (parent / (f"{stamp}-{count}" if count else stamp) for count in range(10**6))
    return next(path for path in candidates if not path.exists())


def claim(folder: Path, scenario: str, *, force: bool) -> None:
    """Make the folder ours, or raise. Of two runs that race for it, one is refused."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if (folder / _CAMPAIGN).exists():
            raise InputError("--out", f"{folder} holds a campaign; choose another folder.")
        if force:
            for path in [*(folder / name for name in _RESULTS), *folder.glob(_FIGURES)]:
                path.unlink(missing_ok=True)
        elif taken := [name for name in (*_RESULTS, SCENARIO) if (folder / name).exists()]:
            raise _occupied(folder, taken[0])
        try:
            (folder / TRACE).touch(exist_ok=False)
        except FileExistsError:
            raise _occupied(folder, TRACE) from None
        replace_file(folder / SCENARIO, scenario)
        write_summary(folder, _NOTHING_YET)
    except OSError as error:
        raise InputError(
            "--out", f"cannot write to {folder} ({error.strerror}); choose another folder."
        ) from None


def replace_file(path: Path, text: str) -> None:
    """Readers see the old file or the new one, never half of either."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_summary(folder: Path, summary: Table) -> Table:
    whole = {"format": FORMAT, **summary, "versions": _versions()}
    with _writing(folder / SUMMARY):
        replace_file(folder / SUMMARY, json.dumps(whole, indent=2, allow_nan=False) + "\n")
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
        raise WriteError(
            f"cannot write {path} ({error.strerror}); the rows so far are kept."
        ) from None


def _occupied(folder: Path, name: str) -> InputError:
    return InputError(
        "--out",
        f"{folder} already holds {name}; choose another folder, or add --force to replace it.",
    )


@cache
def _versions() -> dict[str, str]:
    own = {"sigmaloop": sigmaloop.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}
