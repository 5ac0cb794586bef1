"""A log's own time, and the equal steps that its rows are put on."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Counts
from sigmaloop.base.words import count
from sigmaloop.logs.reading.dates import DAY, has_date, is_moment, seconds_of
from sigmaloop.logs.reading.table import Column

LONGEST_GAP = 30  # steps; a longer one is shortened to this

_TIME = re.compile(
    r"(t|(elapsed|run|sample|unix|epoch|date)?[ _]?(time|date)[ _]?(stamp)?|zeit|datum|temps|step|k"
    r"|sample|epoch|elapsed|seconds)([ _](?P<suffix>[a-z]+))?( \[(?P<unit>.*)\])?",
    re.I,
)
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_SECONDS |= {"min": 60, "minutes": 60, "h": 3600, "hr": 3600, "hours": 3600, "d": DAY, "days": DAY}
_CENTURIES = 6e9  # seconds; a date further from 1970 is a database's way to say none
_EXCEL_EPOCH = 25569  # its days before 1970


class Clock(NamedTuple):
    seconds: Array  # of each row; NaN where it has no time
    columns: tuple[int, ...] = ()
    is_dated: bool = False  # the seconds count from 1970
    only_counts: bool = False  # it numbers the rows, so it does not say how long a step is
    note: str = ""  # what had to be assumed


def clock_of(columns: list[Column], chosen: int | None, order: str | None) -> Clock:
    places = range(len(columns)) if chosen is None else [chosen]
    moments = [at for at in places if _holds_moments(columns[at])]
    if moments:
        return _from_moments(columns, moments, order)
    numeric = [at for at in places if np.isfinite(columns[at].numbers).any()]
    named = [at for at in numeric if chosen is not None or _is_time(columns[at])]
    for at in named or [at for at in numeric[:1] if at == 0 and _is_regular(columns[0])]:
        return _from_numbers(columns[at], at)
    return Clock(np.arange(len(columns[0].numbers), dtype=float), only_counts=True)


def _first_text(column: Column) -> str:
    return next((each for each in (column.texts or ())[:50] if is_moment(each)), "")


def _holds_moments(column: Column) -> bool:
    return bool(_first_text(column))


def _from_moments(columns: list[Column], places: list[int], order: str | None) -> Clock:
    """A date may have its time of day in another column."""
    dated = [at for at in places if has_date(_first_text(columns[at]))]
    used = dated[:1] or places[:1]
    if dated and not re.search(
        r"[1-9]\d*:|:0?[1-9]", " ".join((columns[dated[0]].texts or [])[:500])
    ):
        used += [at for at in places if at not in dated][:1]
    seconds = seconds_of(columns[used[0]].texts or [], order)
    if len(used) > 1:
        seconds += seconds_of(columns[used[1]].texts or [], None) % DAY
    return Clock(np.where(abs(seconds) < _CENTURIES, seconds, np.nan), tuple(used), bool(dated))


def _is_time(column: Column) -> bool:
    """By its name, so long as it runs one way: T is often a temperature."""
    steps = np.diff(column.numbers[np.isfinite(column.numbers)])
    one_way = steps.any() and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9
    found = _TIME.fullmatch(column.name)
    unit = found and (found["unit"] or found["suffix"] or "s").lower()
    clear = bool(found) and (len(column.name.split(" [")[0]) > 3 or unit in _SECONDS)
    return clear and (one_way or column.name.lower().startswith("time"))


def _is_regular(column: Column) -> bool:
    steps = np.diff(column.numbers[np.isfinite(column.numbers)])
    usual = np.median(steps) if steps.size else 0
    return bool(usual > 0 and (abs(steps / usual - 1) < 0.3).mean() > 0.9)


def _from_numbers(column: Column, place: int) -> Clock:
    numbers, found = column.numbers, _TIME.fullmatch(column.name)
    unit = _SECONDS.get(((found and (found["unit"] or found["suffix"])) or "").lower())
    middle = np.nanmedian(numbers)
    for scale in (1, 1e-3, 1e-6, 1e-9):
        if 6e8 < middle * scale < 4e9 and unit in (None, scale):  # from 1989 to 2096
            return Clock(numbers * scale, (place,), is_dated=True)
    step = np.nanmedian(np.diff(numbers)) if len(numbers) > 1 else 1
    endless = abs(step) < 1 and not np.isclose(step, round(step, 3), rtol=1e-4)  # as 1/24 is
    if not unit and 3e4 < middle < 7e4 and (endless or "dat" in column.name.lower()):
        note = f"The column '{column.name}' was read as a spreadsheet's dates."
        return Clock(((numbers - _EXCEL_EPOCH) * DAY).round(1), (place,), is_dated=True, note=note)
    if unit:
        return Clock(numbers * unit, (place,))
    note = f"Column {place} was read as {'the step' if step == 1 else 'the time, in seconds'}."
    return Clock(numbers, (place,), only_counts=bool(step == 1), note=note)


class Grid(NamedTuple):
    steps: Counts  # of each row; −1 for one that has no time
    dt: float  # seconds
    notes: list[str]


def usual_interval(seconds: Array) -> float:
    gaps = np.diff(np.unique(seconds[np.isfinite(seconds)]))
    if not gaps.size:
        return 1.0
    usual = gaps[abs(gaps / np.quantile(gaps, 0.5, method="lower") - 1) < 0.7]
    return float(usual.mean())


def grid_of(seconds: Array, dt: float | None) -> Grid:
    """Each row goes to the nearest step. A clock may jitter about those, or drift from them."""
    timed = np.flatnonzero(np.isfinite(seconds))
    order = timed[np.argsort(seconds[timed], kind="stable")]
    times, own = seconds[order] - seconds[order[0]], usual_interval(seconds)
    interval = dt if dt and abs(dt / own - 1) > 0.01 else own
    phase = np.angle(np.exp(2j * np.pi * times / interval).mean()) / (2 * np.pi)
    if interval > 1.5 * own:  # several rows are averaged, from the first on
        phase = 0.5 - own / interval / 2
    ways = [np.diff(np.rint(times / interval - phase))]
    ways += [np.rint(np.diff(times) / interval)] * (interval == own)
    jumps = min(ways, key=lambda each: np.count_nonzero(each != 1))
    steps = np.full(len(seconds), -1)
    steps[order] = np.append(0, jumps.clip(max=LONGEST_GAP + 1).cumsum())
    notes = list(_changes(seconds[timed], times, jumps, interval, own))
    if untimed := len(seconds) - len(timed):
        notes.append(f"{count(untimed, 'row')} without a readable time could not be used.")
    return Grid(steps, dt or _rounded(interval), notes)


def _rounded(interval: float) -> float:
    near = float(f"{interval:.2g}")
    return near if abs(near / interval - 1) < 0.003 else float(f"{interval:.5g}")


def _changes(given: Array, times: Array, jumps: Array, dt: float, own: float) -> Iterator[str]:
    if backwards := int((np.diff(given) < 0).sum()):
        yield f"The time goes back in {count(backwards, 'place')}, so the rows were sorted."
    if dt != own:
        yield f"The rows are about {own:.4g} s apart, and were resampled to {dt:g} s."
    elif jumps.size and (off := abs(np.diff(times) / dt - jumps)[jumps == 1].max(initial=0)) > 0.01:
        yield f"The intervals are off by up to {off:.0%} of a step; each row went to its nearest."
    if (repeated := int((jumps == 0).sum())) and dt == own:
        yield f"{count(repeated, 'row')} fell on the step of another; such rows were averaged."
    if missing := int((jumps[jumps > 1] - 1).sum()):
        cut = f" Each gap counts as at most {LONGEST_GAP}." * bool(jumps.max() > LONGEST_GAP + 1)
        yield f"There is no row for {count(missing, 'step')}.{cut}"


def averaged(steps: Counts, numbers: Array, length: int) -> Array:
    """The mean of the numbers that fall on each step, or NaN."""
    there = (steps >= 0) & np.isfinite(numbers)
    counts = np.bincount(steps[there], minlength=length)
    sums = np.bincount(steps[there], numbers[there], length)
    return np.where(counts > 0, sums / counts.clip(1), np.nan)
