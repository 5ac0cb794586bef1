"""Which of the monitor's runs have reached the host, so that none is lost or delivered twice."""

import contextlib
import json
import shutil
from pathlib import Path
from typing import NamedTuple

from launch.compose.volumes import write_whole

State = dict[str, list[int]]


class Receipt(NamedTuple):
    name: str  # of the host's folder
    state: State  # of the run when it was last copied


def runs(records: Path) -> list[Path]:
    return sorted(records.glob("run-*"))


def state_of(run: Path) -> State:
    """Each file's size and time. Drafts, which are hidden, do not count."""
    statuses = {path.name: path.stat() for path in run.glob("[!.]*")}
    return {name: [status.st_size, status.st_mtime_ns] for name, status in statuses.items()}


def read(run: Path) -> Receipt | None:
    with contextlib.suppress(FileNotFoundError):
        return Receipt(*json.loads(_path(run).read_text()))
    return None


def write(run: Path, receipt: Receipt) -> None:
    write_whole(_path(run), json.dumps(receipt))


def discard_delivered(records: Path) -> None:
    for run in runs(records):
        if (receipt := read(run)) and receipt.state == state_of(run):
            shutil.rmtree(run)
            _path(run).unlink()


def _path(run: Path) -> Path:
    return run.with_name(f"receipt-{run.name}.json")
