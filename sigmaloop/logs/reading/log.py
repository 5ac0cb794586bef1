"""A log, from which signals are picked by name or by number."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from sigmaloop.base.arrays import Array, Counts
from sigmaloop.base.errors import ArgumentError, InputError, check_choice, suggest
from sigmaloop.base.limits import MAX_LOG_CELLS
from sigmaloop.base.words import count, joined
from sigmaloop.logs.reading.cells import is_number
from sigmaloop.logs.reading.clock import Clock, averaged, clock_of, grid_of
from sigmaloop.logs.reading.dates import ORDERS
from sigmaloop.logs.reading.layout import with_unit
from sigmaloop.logs.reading.long_form import widened
from sigmaloop.logs.reading.table import Column, raw_table
from sigmaloop.spec.tables import spelling

Choice = str | int | Sequence[str | int] | None  # of columns; a text may list several, with commas

_SENTINEL = re.compile(r"-?(9{3,}|8{3,})|-?3276[78]|65535|2147483647")  # digits, without the point


@dataclass(frozen=True, eq=False)
class Log:
    source: str
    columns: list[Column]  # with an entry a row
    clock: Clock
    steps: Counts  # of each row, or −1
    dt: float | None  # seconds, if that is known
    notes: list[str]  # `signals` adds to these
    warnings: list[str]

    @property
    def length(self) -> int:
        return int(self.steps.max()) + 1

    @cached_property
    def names(self) -> list[str]:
        """Each is different."""
        given = [each.name for each in self.columns]
        return [
            name if name and given.count(name) == 1 else with_unit(f"column {at} {name}".strip())
            for at, name in enumerate(given)
        ]

    @cached_property
    def seconds(self) -> Array:
        """Of each step."""
        own = averaged(self.steps, self.clock.seconds, self.length)
        known = np.flatnonzero(np.isfinite(own))
        return np.asarray(np.interp(np.arange(self.length), known, own[known]))

    def moments(self, seconds: Array) -> list[str]:
        """In the log's own time."""
        if not self.clock.is_dated:
            return [f"{each:.12g}" for each in seconds.tolist()]
        stamps = np.where(np.isfinite(seconds), np.rint(1e3 * seconds), np.nan).astype("M8[ms]")
        unit: Literal["s", "ms"] = "s" if (self.dt or 1) >= 1 else "ms"
        parts = (
            np.datetime_as_string(each, unit) for each in np.array_split(stamps, 20)
        )  # for memory
        return [
            each.replace("NaT", "").replace("T", " ") for part in parts for each in part.tolist()
        ]

    def places(self, choice: Choice, key: str) -> list[int]:
        return _places(self.names, choice, key)

    def signals(self, places: Sequence[int]) -> Array:
        """(steps, signals), with NaN for what is missing."""
        signals = np.empty((self.length, len(places)))
        for index, at in enumerate(places):
            numbers = self._without_sentinels(at)
            if not np.isfinite(numbers).any():
                raise InputError("log", f"its column '{self.names[at]}' holds no numbers.")
            signals[:, index] = averaged(self.steps, numbers, self.length)
        self._note_missing(places)
        return signals

    def _without_sentinels(self, at: int) -> Array:
        """Such a value is all nines or eights, or the end of an integer, and far from the rest."""
        numbers = self.columns[at].numbers
        if not (known := numbers[np.isfinite(numbers)]).size:
            return numbers
        for value in filter(is_sentinel, {known.min(), known.max()}):
            if (rest := known[known != value]).size and np.ptp(rest):
                low, high = np.quantile(rest, [0.02, 0.98])
                if max(low - value, value - high) > 3 * (high - low) > 0:
                    numbers = np.where(numbers == value, np.nan, numbers)
                    self.warnings.append(
                        f"{self.names[at]}: {value:g}, in {count(len(known) - len(rest), 'row')}, "
                        "looks like a sentinel for no reading, and counted as missing."
                    )
        return numbers

    def _note_missing(self, places: Sequence[int]) -> None:
        lacks = {
            at: int(np.isnan(self.columns[at].numbers[self.steps >= 0]).sum()) for at in places
        }
        if names := [self.names[at] for at, lack in lacks.items() if lack]:
            words = list(dict.fromkeys(word for at in places for word in self.columns[at].words))
            held = f" Some held {joined([repr(each) for each in words], 3)}." if words else ""
            total = count(sum(lacks.values()), "cell")
            self.notes.append(f"{total} of {joined(names, 4)} had no number.{held}")
            for word in filter(is_number, words):
                self.warnings.append(f"{word} looks like a sentinel, and counted as missing.")


def is_sentinel(value: float) -> bool:
    return bool(_SENTINEL.fullmatch(f"{value:.10g}".replace(".", "")))


def read_log(
    source: object, *, time: str | int | None = None, dt: float | None = None,
    dates: str | None = None, decimal: str | None = None,
) -> Log:  # fmt: skip
    if dates is not None:
        check_choice("dates", dates, ORDERS)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if dt is not None and not (isinstance(dt, int | float) and 0 < dt < math.inf):
        raise ArgumentError("dt", f"expected seconds above 0, but got {dt!r}.")
    table = raw_table(source, decimal)
    if not (table.columns and len(table.columns[0].numbers)):
        raise InputError("log", "it has no rows.")
    chosen = next(iter(_places([each.name for each in table.columns], time, "time")), None)
    clock = clock_of(table.columns, chosen, dates)
    if not np.isfinite(clock.seconds).any():
        raise ArgumentError("time", "that column holds no times that can be read.")
    table, clock = widened(table, clock)
    for column in table.columns:  # they take more memory than all the numbers
        column.texts = None
    grid = grid_of(clock.seconds, None if clock.only_counts else dt)
    if (int(grid.steps.max()) + 1) * len(table.columns) > 2 * MAX_LOG_CELLS:
        raise InputError("log", f"at {grid.dt:g} s a step it has over {MAX_LOG_CELLS:,} cells.")
    seconds = dt if clock.only_counts else grid.dt
    return Log(
        table.source,
        table.columns,
        clock,
        grid.steps,
        seconds,
        [*table.notes, *filter(None, [clock.note]), *grid.notes],
        [],
    )


def bare(name: str) -> str:
    """Without its unit."""
    return name.split(" [")[0]


def find(names: Sequence[str], wanted: str) -> list[int]:
    """The places with that name: exactly, or else in any letter case, or else in any unit."""
    for form in (
        str,
        lambda name: spelling(with_unit(name)),
        lambda n: spelling(bare(with_unit(n))),
    ):
        if found := [at for at, name in enumerate(names) if form(name) == form(wanted)]:
            return found
    return []


def _places(names: Sequence[str], choice: Choice, key: str) -> list[int]:
    if isinstance(choice, str) and not find(names, choice):
        choice = [each.strip() for each in choice.split(",") if each.strip()]
    wanted = [] if choice is None else [choice] if isinstance(choice, str | int) else list(choice)
    places = []
    for each in wanted:
        found = find(names, each) if isinstance(each, str) else []
        if not found and str(each).isdecimal():
            if int(each) >= len(names):
                raise ArgumentError(
                    key, f"the log's columns are 0 to {len(names) - 1}, not {each}."
                )
            found = [int(each)]
        if not found:
            cure = (
                suggest(str(each), map(bare, filter(None, names)))
                if any(names)
                else "give a number."
            )
            raise ArgumentError(key, f"the log has no column '{each}'; {cure}")
        if len(found) > 1 or found[0] in places:
            raise ArgumentError(key, f"'{each}' is there twice; give each column's number once.")
        places += found
    return places


def resolution(signal: Array) -> float:
    """The last decimal place that a signal uses, or 0 if it is not visibly rounded."""
    some = signal[np.isfinite(signal)][:: len(signal) // 5000 + 1]
    for places in range(7):
        if np.allclose(some * 10**places, np.rint(some * 10**places), rtol=0, atol=1e-5):
            return float(10.0**-places)
    return 0.0


def held(signals: Array) -> Array:
    """Each missing value is the last one before it, or at the start the first after."""
    filled, steps = signals.copy(), np.arange(len(signals))
    for signal in filled.T:
        known = np.isfinite(signal)
        signal[:] = signal[np.maximum(np.maximum.accumulate(known * steps), known.argmax())]
    return filled
