"""Reading [safety]."""

from collections.abc import Iterator, Mapping

import numpy as np

from sigmaloop.base.arrays import Array, read_only
from sigmaloop.base.errors import InputError, under
from sigmaloop.base.matrices import as_vector
from sigmaloop.base.names import shown_name
from sigmaloop.plant.plant import Plant, origin_of
from sigmaloop.scenario.names import number_key
from sigmaloop.scenario.settings import SafetySettings
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.safety import Safety
from sigmaloop.spec.tables import match
from sigmaloop.theory.limits import limits_of

_TOUCHING = 1e-9  # of the state's size


def number_limits(table: Table, plant: Plant) -> None:
    """Put a list in place of limits that are given by name, as in max = { level = 90 }."""
    for key, none in (("min", -np.inf), ("max", np.inf)):
        if isinstance(named := table.get(typed := match(key, table)), Mapping):
            places: Table = {key: list(named)}
            with under("safety"):
                number_key(places, key, plant.states, "state")
                if not all(isinstance(each, int) for each in places[key]):
                    raise InputError(key, "give each state's name, or else a list of all limits.")
            given = dict(zip(places[key], named.values(), strict=True))
            table[typed] = [given.get(state, none) for state in range(plant.n)]


def read_safety(given: SafetySettings, plant: Plant) -> Safety | None:
    if given.min is None and given.max is None:
        return None
    lower, upper = (
        state_limits(none if value is None else value, f"safety.{key}", plant, none)
        for key, value, none in (("min", given.min, -np.inf), ("max", given.max, np.inf))
    )
    if (crossed := lower >= upper).any():
        name = shown_name(plant.states[crossed.argmax()])
        raise InputError("safety.min", f"it must be below safety.max, and is not for {name}.")
    if not np.isfinite([lower, upper]).any():
        raise InputError("safety", "it limits no state; give a finite limit, or remove the table.")
    return read_only(Safety(lower, upper))


def state_limits(value: object, key: str, plant: Plant, none: float) -> Array:
    """The lower or the upper ones. `none` is −inf or inf, whichever stands for no limit there."""
    limit = as_vector(value, key, plant.n, infinite=True)
    if bounds := origin_of(plant).saturation:
        # A state stops at its bound, so reaching a limit that lies there must count as passing it.
        assert plant.operating_point
        bound, rest = bounds.x_min if none < 0 else bounds.x_max, plant.operating_point.x
        at_bound = np.flatnonzero(np.isfinite(bound) & (limit[: len(bound)] == bound))
        limit[at_bound] -= np.sign(none) * _TOUCHING * np.maximum(abs(limit), abs(rest))[at_bound]
    return limit


def safety_warnings(experiment: Experiment, plant: Plant) -> Iterator[str]:
    yield from _out_of_reach(experiment, plant)
    if (safety := experiment.safety) is None:
        return
    places = {"starts": experiment.plant.start}
    if plant.m:
        places["rests"] = experiment.model.x_target
    for verb, state in places.items():
        if (outside := (state < safety.lower) | (state > safety.upper)).any():
            index = outside.argmax()
            yield (
                f"safety: {shown_name(plant.states[index])} {verb} at {state[index]:g}, outside "
                "its limits. Without plant.operating_point, a linearised model's states are "
                "deviations, and so are the limits."
            )
            return


def _out_of_reach(experiment: Experiment, plant: Plant) -> Iterator[str]:
    if not (bounds := origin_of(plant).saturation) or not plant.m:
        return
    limits, own = limits_of(experiment), slice(len(bounds.x_min))
    for limit, bound, outwards in (
        (limits.lower[own], bounds.x_min, -1),
        (limits.upper[own], bounds.x_max, 1),
    ):
        for index in np.flatnonzero(np.isfinite(limit) & (outwards * limit > outwards * bound))[:1]:
            yield (
                f"safety: {shown_name(plant.states[index])} stops at {bound[index]:g}, so it can "
                f"never pass its limit of {limit[index]:.4g}; in [safety], put the limit there or "
                "nearer."
            )
