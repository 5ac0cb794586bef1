"""The true plant, which neither the defender nor the attacker is given."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import extension
from sigmaloop.spec.model import Model
from sigmaloop.spec.physics import Fmu, Physics

_DIVERGENCE = 1e9  # times the usual size; rounding is then still far below the noise


@dataclass(frozen=True, eq=False)
class Mismatch:
    """Each trial adds errors to the matrices, which act on the deviations from `x` and `u`."""

    A: Array  # these three hold each entry's standard deviation
    B: Array
    C: Array
    x: Array
    u: Array


@dataclass(frozen=True, eq=False)
class Disturbance:
    """Added in each step from `start` until before `stop`."""

    start: int
    stop: int
    input: Array
    state: Array


@dataclass(frozen=True, eq=False)
class Dynamics:
    """x⁺ = A x + B u + drift + w and y = C x + output_offset + v, with covariances Q and R.

    With `physics` or `fmu`, that moves the plant, and A, B and C are only its linearisation.
    """

    A: Array
    B: Array
    C: Array
    Q: Array
    R: Array
    drift: Array | float = extension(0.0)
    output_offset: Array | float = extension(0.0)
    physics: Physics | None = extension(None)
    fmu: Fmu | None = extension(None)
    mismatch: Mismatch | None = extension(None)
    disturbances: tuple[Disturbance, ...] = extension(())
    doubt: str = extension("")  # why the linearisation cannot be trusted, and the cure


def dynamics_of(model: Model) -> Dynamics:
    return Dynamics(model.A, model.B, model.C, model.Q, model.R, model.drift, model.output_offset)


@dataclass(frozen=True, eq=False)
class PlantPlan:
    dynamics: Dynamics
    start: Array  # the mean of the first state
    start_covariance: Array | None  # None: it starts exactly there
    divergence_limit: float  # the ‖x‖ or ‖x̂‖ at which a run ends as diverged
    gain: Array  # the filter's, which estimates a state that an FMU does not show


def plan_plant(model: Model, x0: Array | None, truth: Dynamics | None) -> PlantPlan:
    """The plant of a loop that was designed for `model`. Without `truth`, the model is exact."""
    spread = model.spread
    usual = (
        spread.state + spread.state_peak if model.m else spread.error + abs(model.first_estimate)
    )
    return PlantPlan(
        dynamics=truth or dynamics_of(model),
        start=model.first_estimate if x0 is None else x0,
        start_covariance=model.P if x0 is None else None,
        divergence_limit=_DIVERGENCE * max(1.0, float(np.linalg.norm(usual))),
        gain=model.K,
    )
