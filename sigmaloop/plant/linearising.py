"""What nonlinear equations and FMUs share: the keys of the operating point, and the model there."""

from collections.abc import Mapping

import numpy as np

from sigmaloop.base.errors import InputError, under
from sigmaloop.base.matrices import as_vector
from sigmaloop.base.words import listed
from sigmaloop.plant.equilibrium import Equations, find_rest, slopes
from sigmaloop.plant.files.keys import known_keys
from sigmaloop.plant.statespace import Matrices
from sigmaloop.spec.component import Table
from sigmaloop.spec.operating_point import OperatingPoint


def point_keys(given: object, usual: object) -> Table:
    """`operating_point` over the plant's own. One who gives `u` does not want the usual `y`."""
    with under("operating_point"):
        if not (isinstance(given, Mapping) and isinstance(usual, Mapping)):
            raise InputError("", "must be a table, such as { u = [3, 3] } or { y = [6, 6.5] }.")
        own, defaults = (known_keys(each, OperatingPoint._fields) for each in (given, usual))
    return {key: value for key, value in defaults.items() if key != "y" or "u" not in own} | own


def operating_point(equations: Equations, keys: Table, n: int, m: int, p: int) -> OperatingPoint:
    with under("operating_point"):
        x, u = as_vector(keys.get("x", 0), "x", n), as_vector(keys.get("u", 0), "u", m)
        y = as_vector(keys["y"], "y", p) if "y" in keys else None
        if y is None and ((u < equations.lowest[n:]) | (u > equations.highest[n:])).any():
            raise InputError("u", "it lies outside the limits of the plant's inputs.")
        return find_rest(equations, x, u, y)


def linearisation(equations: Equations, point: OperatingPoint) -> Matrices:
    """A is that of what is zero at rest: for a discrete plant, it lacks the identity."""
    n, every = len(point.x), slopes(equations.at, np.concatenate([point.x, point.u]))
    if not np.isfinite(every).all():
        raise InputError("operating_point", "the equations have no slope there; choose another.")
    return Matrices(every[:n, :n], every[:n, n:], every[n:, :n], every[n:, n:])


def linearised_at(point: OperatingPoint) -> str:
    x, u, y = (listed(each + 0.0) for each in point)
    return f"linearised at the equilibrium x = {x}, u = {u}, y = {y}"
