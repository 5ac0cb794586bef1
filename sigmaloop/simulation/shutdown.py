"""The plant after its trip, when nothing controls it any more."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from sigmaloop.base.arrays import AnyArray, Array, Mask, for_trials, squared_norms
from sigmaloop.base.keystream import Keys
from sigmaloop.base.limits import NEVER
from sigmaloop.link.packets import Flags, any_raised
from sigmaloop.plant.dynamics import TruePlant, noise
from sigmaloop.simulation.assembly import build_plant
from sigmaloop.spec.experiment import Experiment
from sigmaloop.theory.limits import Limits, shutdown_limits

UNPOWERED_STEPS = 1000  # for which a plant with no `shutdown` is followed, to say what it does


def coasting(
    plant: TruePlant, u: Array, disturbances: Iterable[tuple[Array, Array]]
) -> Iterator[Array]:
    """The state of each further step, under a constant input."""
    applied = for_trials(u, len(plant.x))
    for w, v in disturbances:
        yield plant.x
        plant.measure(v)  # a state that an FMU does not show is estimated from this
        plant.advance(applied, w)


class ShutdownWatch:
    """Holds each trial to the shutdown's limits, from the step after its trip."""

    def __init__(self, experiment: Experiment, limits: Limits, trials: int) -> None:
        assert experiment.shutdown
        self.limits = shutdown_limits(limits, experiment.shutdown)
        self._plan = experiment.shutdown
        self._divergence = experiment.plant.divergence_limit**2
        self._tripped, self.running = np.zeros((2, trials), bool)
        self.steps, self._unsafe_steps = np.zeros((2, trials), np.int64)
        self._unsafe_step = np.full(trials, NEVER)

    def note(self, step: int, x: Array, tripped: Flags = False) -> Mask:
        """Take a step's state, and then its trips. Gives the trials whose shutdown it is in."""
        watched = self.running
        if watched.any():
            outside = watched & self.limits.passed(x, x)
            np.minimum(self._unsafe_step, step, out=self._unsafe_step, where=outside)
            # As before a trip, the step of divergence has no row, but a leap past a limit counts.
            rows = watched & (squared_norms(x) <= self._divergence)
            self.steps += rows
            self._unsafe_steps += rows & outside
            self.running = rows & (self.steps < self._plan.steps)
        if any_raised(tripped):
            self.running = self.running | (tripped & ~self._tripped)
            self._tripped = self._tripped | tripped
        return watched

    def to_the_end(
        self, step: int, plant: TruePlant, disturbances: Iterable[tuple[Array, Array]]
    ) -> Iterator[tuple[int, Array, Mask]]:
        """The loop has stopped before `step`. Gives each further step, its x, and whose it is."""
        for later, x in enumerate(coasting(plant, self._plan.input, disturbances), step):
            if not self.running.any():
                return
            yield later, x, self.note(later, x)

    def added_to(self, results: dict[str, AnyArray]) -> dict[str, AnyArray]:
        """A scorecard's results, which end at the trip, with the shutdown's steps and safety."""
        tripped = ~np.isnan(results["trip_step"])
        unsafe = np.where(tripped & (self._unsafe_step < NEVER), self._unsafe_step, np.nan)
        return results | {
            "steps": results["steps"] + tripped * self.steps,
            "unsafe_steps": results["unsafe_steps"] + tripped * self._unsafe_steps,
            "unsafe_step": np.fmin(results["unsafe_step"], unsafe),
        }


def unpowered(
    experiment: Experiment, limits: Limits, keys: Keys, trip: int, x: Array, applied: Array
) -> tuple[Array, AnyArray]:
    """With no input after the trip: each trial's steps from it to a limit, or inf, and the state.

    `x` and `applied` are those of the trip's own step. An FMU cannot be put into a state.
    """
    plan = experiment.plant
    loads = tuple(
        replace(each, start=each.start - trip, stop=each.stop - trip)
        for each in plan.dynamics.disturbances
    )
    plan = replace(plan, dynamics=replace(plan.dynamics, disturbances=loads))
    plant = build_plant(plan, x, keys("noise"))
    disturbances = islice(noise(plan.dynamics, keys("noise")), trip, trip + 1 + UNPOWERED_STEPS)
    plant.advance(applied, next(disturbances)[0])
    steps, states = np.full(len(x), np.inf), np.zeros(len(x), np.int64)
    with np.errstate(all="ignore"):
        for step, state in enumerate(coasting(plant, 0 * applied[0], disturbances), 1):
            if (passes := np.isinf(steps) & limits.passed(state, state)).any():
                steps[passes], states[passes] = step, limits.shares(state[passes]).argmax(axis=1)
                if np.isfinite(steps).all():
                    break
    return steps, states
