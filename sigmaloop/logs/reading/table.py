"""A file or a data frame as columns, with a row for each of its own."""

import csv
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_FILE_BYTES, MAX_LOG_CELLS
from sigmaloop.base.text import read_bytes, read_text, too_large, typed_path
from sigmaloop.base.words import count, joined
from sigmaloop.logs.reading.cells import number_in, numbers_in, usable
from sigmaloop.logs.reading.dates import is_moment
from sigmaloop.logs.reading.layout import Layout, layout_of, with_unit
from sigmaloop.plant.files.delimited import COMMENT, split_cells
from sigmaloop.plant.files.spreadsheet import as_text, read_sheets

_CELLS_A_CHUNK = 200_000
_WORDS_KEPT = 50  # different ones, of each column


@dataclass
class Column:
    name: str
    numbers: Array  # NaN where a cell has none
    texts: list[str] | None = None  # only of a column of times or of words
    words: Counter[str] = field(default_factory=Counter)  # in the other cells


@dataclass
class RawTable:
    source: str
    columns: list[Column]
    notes: list[str]


def raw_table(log: object, decimal: str | None) -> RawTable:
    if hasattr(log, "columns") and hasattr(log, "index"):
        return _of_a_frame(log, decimal)
    if not isinstance(log, str | Path):
        raise InputError("log", f"give a file's name or a data frame, not {type(log).__name__}.")
    path, notes = typed_path(log, Path()), list[str]()
    if read_bytes(path, "log", 2) == b"PK":
        lines = _largest_sheet(path, notes).split("\n")
    else:
        lines = read_text(path, "log", may_be_corrupt=True).split("\n")
    lines = _without_comments(lines, notes)
    if not lines:
        raise InputError("log", f"'{path}' is empty.")
    try:
        layout = layout_of(lines, decimal)
        _check_size(len(lines) - layout.first, len(layout.names))
        return RawTable(path.name, _columns(lines, layout, notes), notes)
    except csv.Error as error:
        raise InputError("log", f"'{path}' cannot be split into cells ({error}).") from None


def _without_comments(lines: list[str], notes: list[str]) -> list[str]:
    """The last comment before any data may be the header, as NumPy writes one."""
    kept: list[str] = []
    header, skipped_at = None, []
    for line in lines:
        if line[:1].isdigit() or (line.strip(',;|"\t -=+') and not COMMENT.match(line.strip())):
            kept.append(line)
        elif not kept and COMMENT.match(line):
            header = line.lstrip("#%/ ")
        elif kept and kept[-1][-1:].isdigit():
            skipped_at.append(len(kept))
    if among := sum(each < len(kept) for each in skipped_at):  # with no times, each may be a step
        notes.append(f"Among the rows, {count(among, 'line')} held no cells, and took no step.")
    headless = header and kept and kept[0].strip()[:1] in "+-.0123456789"
    return [header, *kept] if header and headless else kept


def _largest_sheet(path: Path, notes: list[str]) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(each.file_size for each in archive.infolist())
    except zipfile.BadZipFile:
        raise InputError("log", f"'{path}' is damaged; save it again, or as CSV.") from None
    if size > MAX_FILE_BYTES:
        raise too_large(path, "log", size)
    if not (sheets := read_sheets(path, "log", size)):
        return ""
    title = max(sheets, key=lambda each: len(sheets[each]))
    notes += [f"Of the workbook's sheets, only the largest, {title}, was read."] * (len(sheets) > 1)
    return as_text(sheets[title])


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_LOG_CELLS:
        raise InputError(
            "log",
            f"it has {rows:,} rows of {columns:,} columns, and the limit is {MAX_LOG_CELLS:,} "
            "cells; export fewer tags, or a shorter time.",
        )


def _columns(lines: list[str], layout: Layout, notes: list[str]) -> list[Column]:
    rows, width = len(lines) - layout.first, len(layout.names)
    columns = [
        Column(name, np.full(rows, np.nan), [] if _is_text(cells, layout.decimal) else None)
        for name, cells in zip(layout.names, zip(*layout.sample, strict=True), strict=True)
    ]
    spoilt: list[int] = []
    size = max(_CELLS_A_CHUNK // width, 1)
    for start in range(0, rows, size):
        chunk = list(_rows(lines[layout.first + start : layout.first + start + size], layout))
        spoilt += [start + at + 1 for at, row in enumerate(chunk) if row is None]
        cells = zip(*(row or [""] * width for row in chunk), strict=True)
        for column, own in zip(columns, cells, strict=True):
            _fill(column, start, own, layout.decimal)
    if spoilt:
        which = joined([str(each) for each in spoilt], 3)
        notes.append(
            f"{count(len(spoilt), 'row')} had the wrong number of cells, and counted as missing "
            f"(data row {which})."
        )
    return columns


def _rows(lines: list[str], layout: Layout) -> Iterator[list[str] | None]:
    """None for a row whose cells cannot be placed. One that only ends early is filled up."""
    width, delimiter = len(layout.names), layout.delimiter
    usual = Counter(sum(map(bool, row)) for row in layout.sample).most_common(1)[0][0]
    for line in lines:
        cells = split_cells(line, delimiter) if '"' in line else line.split(delimiter)
        if len(cells) == width:
            yield cells
        elif any(map(str.strip, cells[width:])) or (not delimiter and len(cells) < usual):
            yield None
        else:
            yield [*cells, *[""] * width][:width]


def _is_text(cells: Sequence[str], decimal: str) -> bool:
    filled = [cell for cell in cells if cell]
    numbers = sum(not np.isnan(number_in(cell, decimal)) for cell in filled)
    return 2 * sum(map(is_moment, filled[:50])) > len(filled[:50]) or bool(filled and not numbers)


def _fill(column: Column, start: int, cells: Sequence[str], decimal: str) -> None:
    if column.texts is not None:
        column.texts += [cell.strip().strip("\"'") for cell in cells]
        return
    column.numbers[start : start + len(cells)] = numbers = numbers_in(cells, decimal)
    for at in np.flatnonzero(np.isnan(numbers)).tolist():
        word = cells[at].strip()[:30]
        if word and (word in column.words or len(column.words) < _WORDS_KEPT):
            column.words[word] += 1


def _of_a_frame(frame: Any, decimal: str | None) -> RawTable:
    """An index of times, or one with a name, comes last, so that the columns keep their numbers."""
    series = list(frame.items())
    if frame.index.name or frame.index.dtype.kind in "Mmf":
        series.append((frame.index.name or "time", frame.index))
    _check_size(len(frame), len(series))
    columns = []
    for name, values in series:
        column = Column(with_unit(str(name)), np.full(len(frame), np.nan))
        if values.dtype.kind in "biuf":
            column.numbers = usable(values.to_numpy(float, na_value=np.nan))
        elif values.dtype.kind == "m":
            column.name, column.numbers = "time [s]", values.to_numpy() / np.timedelta64(1, "s")
        else:
            cells, mark = list(map(str, values.astype(str))), decimal or "."
            column.texts = [] if _is_text(cells[:: len(cells) // 500 + 1], mark) else None
            _fill(column, 0, cells, mark)
        columns.append(column)
    return RawTable("a data frame", columns, [])
