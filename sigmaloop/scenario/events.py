"""Reading [[events]]: changes of the set-point, and loads on the true plant."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base.errors import InputError, under
from sigmaloop.base.limits import NEVER
from sigmaloop.base.matrices import as_vector
from sigmaloop.plant.plant import Plant, origin_of
from sigmaloop.scenario.settings import EventSettings
from sigmaloop.spec.component import Table
from sigmaloop.spec.tables import as_tables, checked, table_of
from sigmaloop.spec.truth import Disturbance
from sigmaloop.theory.setpoint import Change

_MOST_EVENTS = 1000


class Events(NamedTuple):
    changes: tuple[Change, ...]
    disturbances: tuple[Disturbance, ...]
    tables: list[Table]
    warnings: tuple[str, ...]


def read_events(given: object, plant: Plant, steps: int) -> Events:
    changes: dict[int, Change] = {}
    disturbances, tables, warnings = [], [], []
    if len(entries := as_tables(given, "events")) > _MOST_EVENTS:
        raise InputError("events", f"there are more than the limit of {_MOST_EVENTS:,}; join some.")
    for index, table in enumerate(entries):
        with under(key := f"events.{index}"):
            event = checked(EventSettings, table)
            is_load = event.input is not None or event.state is not None
            if not is_load and event.setpoint is None:
                raise InputError(
                    "", "it does nothing; give a `setpoint`, or a load on `input` or `state`."
                )
            if event.setpoint is not None:
                _check_change(event, plant, taken=event.start in changes)
                setpoint = tuple(as_vector(event.setpoint, "setpoint", plant.p).tolist())
                changes[event.start] = Change(event.start, setpoint, f"{key}.setpoint")
            if is_load:
                disturbances.append(_load(event, plant))
        if event.start >= steps:
            warnings.append(
                f"{key}: it would start at step {event.start}, but the run has only {steps} steps."
            )
        tables.append(table_of(event))
    return Events(tuple(changes.values()), tuple(disturbances), tables, tuple(warnings))


def _check_change(event: EventSettings, plant: Plant, *, taken: bool) -> None:
    if not plant.m:
        raise InputError("setpoint", "the plant has no input; remove this key.")
    if event.stop is not None:
        raise InputError(
            "stop", "a set-point stays until the next; add an event that changes it back."
        )
    if taken:
        raise InputError("start", "another event changes the set-point in that step; keep one.")


def _load(event: EventSettings, plant: Plant) -> Disturbance:
    if event.stop is not None and event.stop <= event.start:
        raise InputError("stop", f"{event.stop} is not after start = {event.start}; raise it.")
    if event.input is not None and not plant.m:
        raise InputError("input", "the plant has none; put the load on `state`.")
    origin = origin_of(plant)
    if event.state is not None and origin.fmu:
        raise InputError("state", "nothing can move an FMU's state; put the load on `input`.")
    own = len(origin.physics.x) if origin.physics else plant.n - plant.added_states
    state = as_vector(0 if event.state is None else event.state, "state", own)
    load = as_vector(0 if event.input is None else event.input, "input", plant.m)
    return Disturbance(event.start, event.stop or NEVER, load, np.pad(state, (0, plant.n - own)))
