"""Choosing how finely to integrate, once, before the run."""

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.plant.nonlinear.integrator import integrate, integrator_for
from sigmaloop.plant.nonlinear.motion import state_bounds
from sigmaloop.plant.nonlinear.probing import or_nan
from sigmaloop.spec.operating_point import OperatingPoint
from sigmaloop.spec.physics import Integrator

MOST_SUBSTEPS = 1024
_PROBES = 16
_AWAY = 0.3  # of a variable's size at rest, or of 1 where that is zero
_OF_THE_NOISE, _OF_THE_MOVE = 1e-2, 1e-4  # the error allowed in one sample


def checked_substeps(substeps: object) -> int:
    if type(substeps) is not int or not 1 <= substeps <= MOST_SUBSTEPS:
        raise InputError("substeps", f"must be a whole number from 1 to {MOST_SUBSTEPS:,}.")
    return substeps


def choose_substeps(
    equations: NonlinearPlant, jacobian: Array, dt: float, point: OperatingPoint, x0: Array | None,
    noise: Array,
) -> Integrator:  # fmt: skip
    """The fewest that doubling hardly changes, from states and inputs well away from rest."""
    rest, n, bounded = np.concatenate([point.x, point.u]), len(point.x), state_bounds(equations)
    away = _AWAY * np.where(abs(rest) > 1e-9, abs(rest), 1)
    points = rest + away * np.cos(np.arange(_PROBES * len(rest)) ** 2).reshape(_PROBES, -1)
    x, u = points[:, :n], points[:, n:].clip(equations.u_min, equations.u_max)
    if x0 is not None:
        x[0] = x0
    allowed = _OF_THE_MOVE * away[:n]
    allowed = np.where(noise > 0, np.minimum(allowed, _OF_THE_NOISE * noise), allowed)
    f = or_nan(equations.f, n)
    with np.errstate(all="ignore"):
        defined = np.isfinite(f(bounded(x), u)).all(axis=1)
        x, u, method = x[defined], u[defined], integrator_for(jacobian, dt, 1)
        coarse = integrate(method, f, bounded, x, u)
        while method.substeps < MOST_SUBSTEPS:
            finer = integrator_for(jacobian, dt, 2 * method.substeps)
            fine = integrate(finer, f, bounded, x, u)
            if (abs(fine - coarse) <= allowed).all():
                return method
            method, coarse = finer, fine
    raise InputError(
        "substeps",
        f"even {MOST_SUBSTEPS:,} do not settle one sample away from the equilibrium, as when f "
        "jumps or is not defined there; give the states' bounds, a shorter dt, or this key.",
    )
