"""From the keys of the loop to its designed model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_covariance, as_matrix, as_vector
from sigmaloop.plant.plant import Plant
from sigmaloop.scenario import settings
from sigmaloop.spec.model import Model
from sigmaloop.theory.design import design

Size = TypeVar("Size")


@dataclass(frozen=True, eq=False)
class Rounding:
    """What the links' converters and words add to the loop, as covariances, and their limits."""

    on_outputs: Array
    on_commands: Array  # the estimator knows this part, so it acts like a watermark
    on_inputs: Array  # and this part it does not
    u_min: Array
    u_max: Array


@dataclass(frozen=True)
class DesignRequest:
    """What the model depends on. The cells of a sweep mostly agree on it."""

    plant: Plant
    estimator: settings.EstimatorSettings
    controller: settings.ControllerSettings
    actuator: settings.CommandLimits
    steps: int
    rounding: Rounding | None = None

    def __hash__(self) -> int:
        return hash(self.plant)


@lru_cache(maxsize=8)
def designed_model(wanted: DesignRequest) -> Model:
    plant, estimator, controller = wanted.plant, wanted.estimator, wanted.controller
    n, m, p = plant.n, plant.m, plant.p

    def optional(
        read: Callable[[object, str, Size], Array], value: object, key: str, size: Size
    ) -> Array | None:
        if value is not None and not m and not key.startswith("estimator"):
            raise InputError(key, "the plant has no input; remove this key.")
        return None if value is None else read(value, key, size)

    u_min = optional(as_vector, wanted.actuator.min, "actuator.min", m)
    u_max = optional(as_vector, wanted.actuator.max, "actuator.max", m)
    if u_min is not None and u_max is not None and (u_min >= u_max).any():
        raise InputError("actuator.min", "it must be below actuator.max in every channel.")
    Q, R = plant.Q, plant.R
    watermark = optional(as_covariance, controller.watermark, "controller.watermark", m)
    if rounding := wanted.rounding:
        Q, R = Q + plant.B @ rounding.on_inputs @ plant.B.T, R + rounding.on_outputs
        watermark = rounding.on_commands + (0 if watermark is None else watermark)
        u_min = rounding.u_min if u_min is None else np.maximum(u_min, rounding.u_min)
        u_max = rounding.u_max if u_max is None else np.minimum(u_max, rounding.u_max)
        if (u_min >= u_max).any():
            raise InputError("links.actuator.range", "it lies outside the actuator's limits.")
    input_weight = np.zeros((0, 0))
    if m:
        input_weight = as_covariance(controller.input_weight, "controller.input_weight", m)
    return design(
        plant.A, plant.B, plant.C, Q, R,
        state_weight=as_covariance(controller.state_weight, "controller.state_weight", n),
        input_weight=input_weight,
        K=optional(as_matrix, estimator.K, "estimator.K", (n, p)),
        L=optional(as_matrix, controller.L, "controller.L", (m, n)),
        setpoint=optional(as_vector, controller.setpoint, "controller.setpoint", p),
        x0=plant.x0,
        first_estimate=optional(as_vector, estimator.x0, "estimator.x0", n),
        u_min=u_min,
        u_max=u_max,
        watermark=watermark,
        horizon=wanted.steps,
        operating_point=plant.operating_point,
    )  # fmt: skip
