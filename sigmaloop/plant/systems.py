"""python-control and scipy.signal systems, known by their attributes: neither is imported."""

from typing import Any

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.plant.timebase import UNSPECIFIED
from sigmaloop.plant.transfer import from_polynomials, from_roots
from sigmaloop.spec.component import Table

# A program may rely on the states of the companion form, so an object keeps that form for as long
# as it can be solved.
_SOLVABLE = 1e8


def is_system(value: object) -> bool:
    return hasattr(value, "dt") and not hasattr(value, "__array__")


def system_keys(system: Any, *, states_matter: bool) -> Table:
    """A, B, C, D, the sample time Ts as MATLAB writes it, and the signals' names or None.

    Where `states_matter`, a transfer function gets the companion form however it is conditioned.
    """
    form = bool(system.dt), np.inf if states_matter else _SOLVABLE
    if hasattr(system, "A"):
        matrices = (system.A, system.B, system.C, getattr(system, "D", None))
    elif hasattr(system, "num") and isinstance(system.num, list):
        matrices = from_polynomials(system.num, system.den, *form)
    elif hasattr(system, "zeros") and hasattr(system, "gain"):
        matrices = from_roots([[system.zeros]], [[system.poles]], [[system.gain]], *form)
    elif hasattr(system, "num"):
        numerators = np.atleast_2d(system.num)  # scipy.signal: one input, a row for each output
        matrices = from_polynomials(
            [[row] for row in numerators], [[system.den]] * len(numerators), *form
        )
    else:
        raise InputError(
            "",
            f"a {type(system).__name__} is not a linear model; "
            "give a state-space system or a transfer function.",
        )
    if 0 in np.shape(matrices[0]):
        raise InputError("", "the system is a static gain; give one that has a state.")
    return dict(zip("ABCD", matrices, strict=True)) | {
        "Ts": _sample_time(system),
        "states": _names(system, "state_labels", "x"),
        "inputs": _names(system, "input_labels", "u"),
        "outputs": _names(system, "output_labels", "y"),
    }


def _sample_time(system: Any) -> float | None:
    if system.dt is None:
        # None means "either" to python-control, and "continuous" to scipy.signal.
        return 0.0 if type(system).__module__.startswith("scipy.") else None
    return UNSPECIFIED if system.dt is True else float(system.dt)


def _names(system: object, attribute: str, symbol: str) -> list[str] | None:
    names = list(getattr(system, attribute, None) or ())
    return None if names == [f"{symbol}[{index}]" for index in range(len(names))] else names
