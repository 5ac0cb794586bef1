"""What nonlinear equations and FMUs share: the keys of the operating point, and the model there."""

from collections.abc import Mapping, Sequence

import numpy as np

from sigmaloop.base.errors import InputError, under
from sigmaloop.base.matrices import as_vector
from sigmaloop.base.words import listed
from sigmaloop.plant.equilibrium import Equations, find_rest
from sigmaloop.plant.files.keys import known_keys
from sigmaloop.plant.slopes import kinks, slopes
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


def linearisation(
    equations: Equations, point: OperatingPoint, states: Sequence[str], inputs: Sequence[str],
    outputs: Sequence[str],
) -> tuple[Matrices, str]:  # fmt: skip
    """The model, and why it cannot be trusted, if so.

    A is that of what is zero at rest: for a discrete plant, it lacks the identity.
    """
    n, rest = len(point.x), np.concatenate([point.x, point.u])
    every = slopes(equations.at, rest, coarse=equations.coarse)
    if not np.isfinite(every).all():
        raise InputError("operating_point", "the equations have no slope there; choose another.")
    model = Matrices(every[:n, :n], every[:n, n:], every[n:, :n], every[n:, n:])
    if not (found := kinks(equations.at, rest, every, coarse=equations.coarse)):
        return model, ""
    row, column, below, above = found[0]
    changed = [*(f"the change of {each}" for each in states), *outputs][row]
    sides = f"its slope is {below:.3g} just below and {above:.3g} just above"
    if not np.isfinite([below, above]).all():
        sides = "it jumps, or is infinitely steep"
    elif np.isclose(below, above, 0.05, 0):
        sides = "it moves in fine steps, as after rounding"
    return model, (
        f"at the operating point {changed} has no one slope in {[*states, *inputs][column]}: "
        f"{sides}. So no linear model holds there; move plant.operating_point away from "
        f"{rest[column] + 0.0:.6g}, or smooth the equations"
    )


def linearised_at(point: OperatingPoint) -> str:
    x, u, y = (listed(each + 0.0) for each in point)
    return f"linearised at the equilibrium x = {x}, u = {u}, y = {y}"
