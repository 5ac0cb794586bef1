"""The true plant of a scenario, where it is not the linear model."""

from dataclasses import replace

import numpy as np

from sigmaloop.base.arrays import Array, read_only
from sigmaloop.base.errors import InputError, under
from sigmaloop.base.words import listed
from sigmaloop.plant.equilibrium import find_rest
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.plant.nonlinear.reading import at_rest, with_derived
from sigmaloop.plant.plant import Plant, origin_of
from sigmaloop.plugins.registry import build
from sigmaloop.scenario.settings import EstimatorSettings
from sigmaloop.spec.model import Model
from sigmaloop.spec.operating_point import OperatingPoint
from sigmaloop.spec.truth import Disturbance, Dynamics, Mismatch, dynamics_of
from sigmaloop.theory.model_error import error_sizes
from sigmaloop.theory.setpoint import KEY, RestAt


def true_dynamics(
    plant: Plant, model: Model, disturbances: tuple[Disturbance, ...]
) -> Dynamics | None:
    """None if the plant is just as `model` has it."""
    origin = origin_of(plant)
    if origin.is_exact and not disturbances:
        return None
    truth = replace(
        dynamics_of(model), physics=origin.true_physics, fmu=origin.fmu, disturbances=disturbances,
        doubt=origin.doubt,
    )  # fmt: skip
    A, B, C, Q, R = (origin.true_matrices.get(key, getattr(truth, key)) for key in "ABCQR")
    truth = replace(truth, A=A, B=B, C=C, Q=Q, R=R)
    x, u, y = plant.operating_point or OperatingPoint(*map(np.zeros, (plant.n, plant.m, plant.p)))
    if plant.operating_point:  # the true matrices act on the deviations from the same point
        truth = replace(truth, drift=x - A @ x - B @ u, output_offset=y - C @ x)
    if origin.error:
        of_A, of_B, of_C = error_sizes(A, B, C, origin.error, plant.added_states)
        truth = replace(truth, mismatch=Mismatch(of_A, of_B, of_C, x, u))
    return read_only(truth)


def known_start(plant: Plant, estimator: EstimatorSettings) -> Array | None:
    """The first state of an FMU that shows none is our guess, and the user's guess is better."""
    fmu = origin_of(plant).fmu
    return None if fmu and not fmu.states and estimator.x0 is not None else plant.x0


def true_rest(plant: Plant, u_min: Array, u_max: Array) -> RestAt | None:
    """Where the plant's own equations rest at a set-point; None if there are only matrices."""
    if (physics := origin_of(plant).physics) is None:
        return None

    def rest_at(setpoint: Array) -> tuple[Array, Array]:
        equations = build(physics.equations, NonlinearPlant)
        with under(KEY):
            x, u, y = find_rest(at_rest(equations), physics.x, physics.u, setpoint)
        if ((u < u_min) | (u > u_max)).any():
            raise InputError(
                KEY,
                f"holding it takes the input {listed(u)}, outside the limits {listed(u_min)} to "
                f"{listed(u_max)}; move the set-point or widen the limits.",
            )
        delays = [*physics.input_delay, *physics.output_delay]
        delayed = np.repeat(np.concatenate([u - physics.u, y - physics.y]), delays)
        return np.concatenate([with_derived(equations, x), delayed]), u

    return rest_at
