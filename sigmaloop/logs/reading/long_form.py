"""A historian's long form, with a row for each time, tag and value."""

import re

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_LOG_CELLS, MAX_SIGNALS
from sigmaloop.base.words import count
from sigmaloop.logs.reading.clock import Clock, averaged, usual_interval
from sigmaloop.logs.reading.layout import with_unit
from sigmaloop.logs.reading.table import Column, RawTable

_VALUE = re.compile(r"_?(val(ue)?|wert|valeur|reading)( \[.*\])?", re.I)
_QUALITY, _UNITS = re.compile(r"quality|status", re.I), re.compile(r"units?|uom", re.I)
_BAD = re.compile(r"bad|uncertain|questionable|invalid", re.I)


def widened(table: RawTable, clock: Clock) -> tuple[RawTable, Clock]:
    """With a column for each tag, in the order of their first rows. Any other table as it is."""
    others = [each for at, each in enumerate(table.columns) if at not in clock.columns]
    numeric = [each for each in others if np.isfinite(each.numbers).any()]
    values = [each for each in numeric if _VALUE.fullmatch(each.name)] or numeric
    words = [each for each in others if each.texts and not _QUALITY.match(each.name)]
    tags = next(
        (each.texts for each in words if 1 < len(set(each.texts or ())) <= MAX_SIGNALS), None
    )
    if not (tags and clock.columns and len(values) == 1 and len(numeric) <= 2):
        return table, clock
    places = {tag: at for at, tag in enumerate(dict.fromkeys(filter(None, tags)))}
    which = np.array([places.get(each, -1) for each in tags])
    numbers, notes = values[0].numbers.copy(), list(table.notes)
    for quality in (each for each in others if each.texts and _QUALITY.match(each.name)):
        bad = np.array([bool(_BAD.match(each)) for each in quality.texts or ()])
        numbers[bad] = np.nan
        notes += [f"{count(int(bad.sum()), 'value')} of bad quality counted as missing."] * int(
            bad.any()
        )
    dt = float(np.median([usual_interval(clock.seconds[which == at]) for at in places.values()]))
    timed = np.isfinite(clock.seconds)
    since = clock.seconds[timed] - np.nanmin(clock.seconds)
    phase = np.angle(np.exp(2j * np.pi * since / dt).mean()) / (2 * np.pi)
    slots, rows = np.unique(np.rint(since / dt - phase), return_inverse=True)
    if len(slots) * len(places) > MAX_LOG_CELLS:
        raise InputError("log", f"with a column a tag it has over {MAX_LOG_CELLS:,} cells.")
    units = next((each.texts for each in words if _UNITS.fullmatch(each.name)), None)
    seconds = averaged(rows, clock.seconds[timed], len(slots))
    columns = [Column("time [s]", seconds)]
    for tag, at in places.items():
        own = averaged(np.where(which[timed] == at, rows, -1), numbers[timed], len(slots))
        columns.append(Column(with_unit(tag, units[tags.index(tag)] if units else ""), own))
    notes.append(f"It is in long form, and was given a column for each of its {len(places)} tags.")
    if lost := values[0].words.total() + int((~timed).sum()):
        notes.append(f"{count(lost, 'row')} had no readable value or time.")
    return RawTable(table.source, columns, notes), clock._replace(seconds=seconds, columns=(0,))
