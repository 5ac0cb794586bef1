"""Writing what `identify` and `detect` find. Nothing is replaced unless that is asked for."""

import csv
import io
import json
from collections.abc import Mapping
from pathlib import Path

from launch.campaigns.folder import replacing
from nodes.monitor.recording.folder import occupied, unwritable
from sigmaloop.base.arrays import AnyArray
from sigmaloop.base.errors import ArgumentError
from sigmaloop.base.folders import check_only_data
from sigmaloop.spec.component import Table

TRACE, SUMMARY, REPORT = "trace.csv", "summary.json", "report.html"
_ROWS_AT_ONCE = 50_000


def scenario_paths(file: Path, *, force: bool) -> tuple[Path, Path]:
    """The scenario, and the page of its fit."""
    if file.suffix.lower() != ".toml":
        raise ArgumentError("out", f"'{file}' must end in .toml.")
    paths = file, file.with_suffix(".html")
    if (taken := [each for each in paths if each.exists()]) and not force:
        raise ArgumentError("out", f"{taken[0]} exists; choose another name, or add force=True.")
    _make(file.parent)
    return paths


def make_room(folder: Path, *, force: bool) -> None:
    """A run's folder has files of the same names, and may be the very log."""
    check_only_data(folder, (TRACE, SUMMARY, REPORT))
    if (
        any((folder / name).exists() for name in ("scenario.toml", "campaign.json"))
        and (folder / SUMMARY).exists()
    ):
        raise ArgumentError("out", f"{folder} holds a run's results; choose another folder.")
    if (
        taken := [name for name in (TRACE, SUMMARY, REPORT) if (folder / name).exists()]
    ) and not force:
        raise occupied(folder, f"already holds {taken[0]}")
    _make(folder)


def write(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def write_alarms(folder: Path, trace: Mapping[str, AnyArray], summary: Table, page: bytes) -> None:
    with replacing(folder / TRACE) as file:
        file.write(f"{','.join(trace)}\n".encode())
        for first in range(0, len(trace["row"]), _ROWS_AT_ONCE):
            columns = (each[first : first + _ROWS_AT_ONCE].tolist() for each in trace.values())
            csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
                zip(*columns, strict=True)
            )
            file.write(text.getvalue().encode())
    write(folder / REPORT, page)
    write(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n")


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error.strerror) from None
