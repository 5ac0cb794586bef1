"""From the keys of the loop to its designed model."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.keystream import seed_key
from sigmaloop.base.matrices import as_covariance, as_matrix, as_vector
from sigmaloop.plant.plant import Plant, origin_of
from sigmaloop.scenario import settings
from sigmaloop.scenario.controllers import ControllerKeys, law_with_state
from sigmaloop.scenario.true_plant import known_start, true_rest
from sigmaloop.spec.experiment import MODEL_DRAWS
from sigmaloop.spec.model import Model
from sigmaloop.spec.operating_point import OperatingPoint
from sigmaloop.theory.design import design
from sigmaloop.theory.model_error import drawn_errors, error_sizes
from sigmaloop.theory.setpoint import Change, RestAt

Size = TypeVar("Size")
_SMALL = 40  # states; each wrong model of a larger plant takes long to design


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
    controller: ControllerKeys
    actuator: settings.CommandLimits
    steps: int
    changes: tuple[Change, ...] = ()
    rounding: Rounding | None = None

    def __hash__(self) -> int:
        return hash(self.plant)


class _Believed(NamedTuple):
    """The plant as a designer takes it to be."""

    A: Array
    B: Array
    C: Array
    point: OperatingPoint | None
    rest_at: RestAt | None = None


@lru_cache(maxsize=8)
def designed_model(wanted: DesignRequest) -> Model:
    plant = wanted.plant
    return _design(wanted, _Believed(plant.A, plant.B, plant.C, plant.operating_point))


@lru_cache(maxsize=8)
def wrong_models(wanted: DesignRequest, error: float) -> tuple[Model, ...]:
    """What attackers arrive at who know the design's rules, but the plant only to within `error`.

    They know where the loop rests, since they hear that. Each draw comes with its opposite. One
    that has no design is left out, as its attacker would know it to be wrong.
    """
    plant, model = wanted.plant, designed_model(wanted)
    count = MODEL_DRAWS if plant.n <= _SMALL else MODEL_DRAWS // 4
    keys = [seed_key(index, "attacker's model") for index in range(count // 2)]
    exact = plant.A, plant.B, plant.C
    errors = drawn_errors(error_sizes(*exact, error, plant.added_states), keys)
    rests = {each.y.tobytes(): (each.x, each.u) for each in model.targets}
    point = OperatingPoint(model.x_target, model.u_target, model.y_target)

    def rest_at(y: Array) -> tuple[Array, Array]:
        return rests.get(y.tobytes(), (point.x, point.u))

    models = []
    for index, sign in product(range(len(keys)), (1, -1)):
        A, B, C = (each + sign * off[index] for each, off in zip(exact, errors, strict=True))
        with contextlib.suppress(InputError):
            models.append(_design(wanted, _Believed(A, B, C, point, rest_at)))
    return tuple(models)


def _design(wanted: DesignRequest, believed: _Believed) -> Model:
    plant, estimator, controller = wanted.plant, wanted.estimator, wanted.controller.settings
    n, m, p = plant.n, plant.m, plant.p

    def optional(
        read: Callable[[object, str, Size], Array], value: object, key: str, size: Size
    ) -> Array | None:
        if value is not None and not m and not key.startswith("estimator"):
            raise InputError(key, "the plant has no input; remove this key.")
        return None if value is None else read(value, key, size)

    u_min, u_max = _input_limits(
        wanted,
        optional(as_vector, wanted.actuator.min, "actuator.min", m),
        optional(as_vector, wanted.actuator.max, "actuator.max", m),
    )
    Q, R = plant.Q, plant.R
    watermark = optional(as_covariance, controller.watermark, "controller.watermark", m)
    if rounding := wanted.rounding:
        Q, R = Q + plant.B @ rounding.on_inputs @ plant.B.T, R + rounding.on_outputs
        watermark = rounding.on_commands + (0 if watermark is None else watermark)
    input_weight = np.zeros((0, 0))
    if m:
        input_weight = as_covariance(controller.input_weight, "controller.input_weight", m)
    state_weight = as_covariance(controller.state_weight, "controller.state_weight", n)
    L, compensator = law_with_state(
        wanted.controller,
        *believed[:3],
        plant.dt,
        state_weight=state_weight,
        input_weight=input_weight,
    )
    return design(
        *believed[:3], Q, R,
        state_weight=state_weight,
        input_weight=input_weight,
        K=optional(as_matrix, estimator.K, "estimator.K", (n, p)),
        L=L if compensator else optional(as_matrix, controller.L, "controller.L", (m, n)),
        setpoint=optional(as_vector, controller.setpoint, "controller.setpoint", p),
        x0=known_start(plant, estimator),
        first_estimate=optional(as_vector, estimator.x0, "estimator.x0", n),
        u_min=u_min,
        u_max=u_max,
        watermark=watermark,
        horizon=wanted.steps,
        operating_point=believed.point,
        compensator=compensator,
        changes=wanted.changes,
        rest_at=believed.rest_at or true_rest(plant, u_min, u_max),
    )  # fmt: skip


def _input_limits(
    wanted: DesignRequest, low: Array | None, high: Array | None
) -> tuple[Array, Array]:
    """The narrowest of the actuator's, the plant's own and the link's."""
    unlimited = np.full(wanted.plant.m, np.inf)
    low, high = -unlimited if low is None else low, unlimited if high is None else high
    if (low >= high).any():
        raise InputError("actuator.min", "it must be below actuator.max in every channel.")
    for other, key, problem in (
        (origin_of(wanted.plant).saturation, "actuator", "its limits lie outside the plant's own."),
        (wanted.rounding, "links.actuator.range", "it lies outside the actuator's limits."),
    ):
        if other:
            low, high = np.maximum(low, other.u_min), np.minimum(high, other.u_max)
        if (low >= high).any():
            raise InputError(key, problem)
    return low, high
