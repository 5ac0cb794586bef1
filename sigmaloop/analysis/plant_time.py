"""Steps as the plant's own time."""

from sigmaloop.analysis.prose import figure
from sigmaloop.base.words import count
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.plant.plant import origin_of
from sigmaloop.plugins.registry import build
from sigmaloop.scenario.scenario import Scenario, experiment_of

YEAR = 365.25 * 86400  # seconds
_UNITS = (("years", YEAR), ("days", 86400), ("hours", 3600), ("minutes", 60))


def seconds_a_step(scenario: Scenario) -> float | None:
    """None if the scenario does not say. Rates then take a step for a second."""
    plant, physics = scenario.plant, origin_of(scenario.plant).physics
    if plant.dt is None:
        clock = experiment_of(scenario).clock
        return clock.period if clock.real_time else None
    equations = physics and build(physics.equations, NonlinearPlant)
    return float(plant.dt * getattr(equations, "_seconds_a_unit", 1))


def steps_a_year(seconds: float | None) -> float:
    return YEAR / (seconds or 1)


def duration(seconds: float) -> str:
    unit, length = next(((u, each) for u, each in _UNITS if seconds >= 2 * each), ("s", 1))
    return f"{figure(float(f'{seconds / length:.2g}'))} {unit}"


def steps_in_words(steps: int, seconds: float | None) -> str:
    return count(steps, "step") + (f" ({duration(steps * seconds)})" if seconds and steps else "")


def once_in(a_year: float, seconds: float | None) -> str:
    """How often something happens, if it does so many times a year."""
    if a_year < 1e-6:  # no model of a link deserves to be believed further
        return "less than once in a million years"
    return f"about once in {duration(YEAR / a_year)}" + ("" if seconds else ", at a step a second")
