"""A run's trace, read in batches and thinned for drawing, however long or torn it is."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError

_BYTES_A_BATCH = 2**22
_BINS = 1000


@dataclass(frozen=True)
class ThinnedTrace:
    """Each column's extremes in bins of `stride` steps, so that thinning hides no spike."""

    rows: int
    stride: int
    low: dict[str, Array]
    high: dict[str, Array]

    def line(self, name: str) -> tuple[Array, Array]:
        if self.stride == 1:
            return self.low["step"], self.low[name]
        steps = np.column_stack([self.low["step"], self.high["step"]]).ravel()
        return steps, np.column_stack([self.low[name], self.high[name]]).ravel()


def column_names(path: Path) -> list[str]:
    """None at all if the run ended before its header was whole."""
    try:
        with path.open("rb") as file:
            header = file.readline(_BYTES_A_BATCH)
        return header.decode().strip().split(",") if header.endswith(b"\n") else []
    except FileNotFoundError:
        return []
    except (OSError, ValueError) as error:
        raise _damaged(path, error) from None


def row_batches(path: Path) -> Iterator[Array]:
    """The whole rows, as (rows, columns)."""
    width = len(column_names(path))
    for text in _whole_lines(path) if width else ():
        try:
            rows = np.loadtxt(io.BytesIO(text), delimiter=",", ndmin=2)
            if rows.shape[1] != width:
                raise ValueError(f"its rows have {rows.shape[1]} fields, and its header {width}")
        except ValueError as error:
            raise _damaged(path, error) from None
        yield rows


def read_thinned(path: Path) -> ThinnedTrace:
    names = column_names(path)
    expected = sum(text.count(b"\n") for text in _whole_lines(path)) if names else 0
    stride = max(1, -(-expected // _BINS))
    low = np.full((-(-expected // stride), len(names)), np.nan)
    high, seen = low.copy(), 0
    for rows in row_batches(path):
        rows = rows[: expected - seen]  # a run that is still going has written more by now
        if not len(rows):
            break
        rows[~np.isfinite(rows)] = np.nan
        bins, starts = np.unique((seen + np.arange(len(rows))) // stride, return_index=True)
        low[bins] = np.fmin(low[bins], np.fmin.reduceat(rows, starts))
        high[bins] = np.fmax(high[bins], np.fmax.reduceat(rows, starts))
        seen += len(rows)
    return ThinnedTrace(
        seen, stride, *[dict(zip(names, each.T, strict=True)) for each in (low, high)]
    )


def _whole_lines(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            file.readline()
            while text := file.read(_BYTES_A_BATCH) + file.readline():
                if (text := text[: text.rfind(b"\n") + 1]).strip():
                    yield text
    except OSError as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError("", f"{path} is not a trace as sigmaloop wrote it ({error}); run it again.")
