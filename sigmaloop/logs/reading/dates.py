"""Dates and times of day, in their usual spellings."""

import contextlib
import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import ArgumentError
from sigmaloop.base.text import plain_symbols

ORDERS = ("dmy", "mdy", "ymd")
DAY = 86400

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = (
    r"\d{1,4}[-/.] ?(?:\d\d?|[a-z]{3,9})[-/.] ?\d{1,4}"
    r"|\d\d?(?:st|nd|rd|th|\.)? ?[a-z]{3,9}[.,]? ?(?:\d{4}|\d\d)"
    r"|[a-z]{3,9}\.?[ -]\d\d?(?:st|nd|rd|th)?[, -]+\d{4}|(?:19|20)\d{6}(?=[t _-]\d)"
)
_MOMENT = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?(?P<date>{_DATE})?"
    r"(?:(?(date)(?:[t _,:-]+| at )|(?=\d\d?:\d))"
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)?"
    r" ?([ap])?(?(5)\.?m\.?) ?(?:z|utc|gmt)?(?:([+-]\d\d):?(\d\d)?)?)?",
    re.I,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,3})?)?")
_EPOCH = date(1970, 1, 1).toordinal()


def is_moment(cell: str) -> bool:
    found = _MOMENT.fullmatch(plain_symbols(cell).strip())
    return bool(found and (found[2] or (found[1] and any(_day(found[1], e) for e in ORDERS))))


def has_date(cell: str) -> bool:
    found = _MOMENT.fullmatch(plain_symbols(cell).strip())
    return bool(found and found[1])


def seconds_of(cells: Sequence[str], order: str | None) -> Array:
    """Since 1970, or with no dates since the first midnight. NaN where a cell is not a time."""
    if all(map(_ISO.fullmatch, cells)):  # the commonest form, which NumPy reads far faster
        with contextlib.suppress(ValueError):
            return np.array(cells, "M8[ms]").astype(np.int64) / 1e3
    dates: dict[str | None, int] = {}
    places, seconds = np.zeros(len(cells), np.intp), np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if found := cell and _MOMENT.fullmatch(plain_symbols(cell).strip()):
            day, *clock = found.groups()
            places[row], seconds[row] = dates.setdefault(day, len(dates)), _clock(*clock)
    if not any(dates):
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=DAY)
        return seconds
    return np.asarray(seconds + DAY * _days(list(dates), order)[places])


def _clock(
    hours: str | None, minutes: str | None, seconds: str | None, half: str | None,
    zone: str | None, zone_minutes: str | None,
) -> float:  # fmt: skip
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half in "pP")
    total = 3600 * hour + 60 * int(minutes or 0) + float((seconds or "0").replace(",", "."))
    if zone:
        total -= 3600 * int(zone) + 60 * int(zone[0] + (zone_minutes or "0"))
    return total


def _days(texts: list[str | None], order: str | None) -> Array:
    """By the order in which the most of them are dates. Where two differ on those, it asks."""
    readings = {
        each: np.array([(text and _day(text, each)) or np.nan for text in texts]) - _EPOCH
        for each in ORDERS
    }
    counts = {each: np.isfinite(days).sum() for each, days in readings.items()}
    possible = [each for each in ORDERS if counts[each] == max(counts.values())]
    example = next(text for text in texts if text)
    if order:
        if order not in possible:
            raise ArgumentError("dates", f"some are no dates in that order; give {possible[0]}.")
        return np.asarray(readings[order])
    spans = {
        each: np.ptp(readings[each][np.isfinite(readings[each])])
        for each in possible
        if counts[each]
    }
    if "ymd" in spans and spans["ymd"] < min([np.inf, *(spans[e] for e in spans if e != "ymd")]):
        return np.asarray(readings["ymd"])
    same = np.array_equal(readings["dmy"], readings["mdy"], equal_nan=True)
    if possible[:2] == ["dmy", "mdy"] and not same and "." not in example:  # dots put the day first
        raise ArgumentError(
            "dates", f"in '{example}' the day or the month may come first; give dmy or mdy."
        )
    return np.asarray(readings[possible[0]])


@lru_cache(maxsize=4096)
def _day(text: str, order: str) -> int | None:
    """A year of four digits, and a month's name, stand where they are whatever the `order`."""
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)", "", text.lower())
    fields = re.findall(r"\d+|[a-z]+", plain)
    if len(fields) == 1:
        fields = [text[:4], text[4:6], text[6:]]
    if fields[0].isalpha() or len(fields[0]) == 4:
        order = "mdy" if fields[0].isalpha() else "ymd"
    elif fields[1].isalpha() and (order == "mdy" or len(fields[2]) == 4):
        order = "dmy"
    year, month, day = (fields[order.index(each)] for each in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
        return date(century + int(year), number, int(day)).toordinal()
    except ValueError:
        return None
