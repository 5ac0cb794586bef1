"""The true plant, which neither the defender nor the attacker is given."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.model import Model

_DIVERGENCE = 1e9  # times the usual size; rounding is then still far below the noise


@dataclass(frozen=True, eq=False)
class Dynamics:
    """x⁺ = A x + B u + w and y = C x + v, with w ~ N(0, Q) and v ~ N(0, R)."""

    A: Array
    B: Array
    C: Array
    Q: Array
    R: Array


@dataclass(frozen=True, eq=False)
class PlantPlan:
    dynamics: Dynamics
    start: Array  # the mean of the first state
    start_covariance: Array | None  # None: it starts exactly there
    divergence_limit: float  # the ‖x‖ or ‖x̂‖ at which a run ends as diverged


def plan_plant(model: Model, x0: Array | None, truth: Dynamics | None) -> PlantPlan:
    """The plant of a loop that was designed for `model`. Without `truth`, the model is exact."""
    spread = model.spread
    usual = (
        spread.state + spread.state_peak if model.m else spread.error + abs(model.first_estimate)
    )
    return PlantPlan(
        dynamics=truth or Dynamics(model.A, model.B, model.C, model.Q, model.R),
        start=model.first_estimate if x0 is None else x0,
        start_covariance=model.P if x0 is None else None,
        divergence_limit=_DIVERGENCE * max(1.0, float(np.linalg.norm(usual))),
    )
