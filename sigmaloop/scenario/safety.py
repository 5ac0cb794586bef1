"""Reading [safety]."""

from collections.abc import Iterator

import numpy as np

from sigmaloop.base.arrays import read_only
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_vector
from sigmaloop.plant.plant import Plant
from sigmaloop.scenario.settings import SafetySettings
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.safety import Safety


def read_safety(given: SafetySettings, plant: Plant) -> Safety | None:
    if given.min is None and given.max is None:
        return None
    lower, upper = (
        as_vector(default if value is None else value, f"safety.{key}", plant.n, infinite=True)
        for key, value, default in (("min", given.min, -np.inf), ("max", given.max, np.inf))
    )
    if (crossed := lower >= upper).any():
        name = plant.states[crossed.argmax()]
        raise InputError("safety.min", f"it must be below safety.max, and is not for {name}.")
    if not np.isfinite([lower, upper]).any():
        raise InputError("safety", "it limits no state; give a finite limit, or remove the table.")
    return read_only(Safety(lower, upper))


def safety_warnings(experiment: Experiment, plant: Plant) -> Iterator[str]:
    if (safety := experiment.safety) is None:
        return
    places = {"starts": experiment.plant.start}
    if plant.m:
        places["rests"] = experiment.model.x_target
    for verb, state in places.items():
        if (outside := (state < safety.lower) | (state > safety.upper)).any():
            index = outside.argmax()
            yield (
                f"safety: {plant.states[index]} {verb} at {state[index]:g}, outside its limits. "
                "Without plant.operating_point, a linearised model's states are deviations, and "
                "so are the limits."
            )
            return
