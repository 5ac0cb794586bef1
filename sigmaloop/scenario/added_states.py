"""Keys with an entry a state, for a plant to which delays or noise have added states."""

import contextlib
from collections.abc import Callable

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_covariance, as_matrix, as_vector
from sigmaloop.plant.plant import Plant
from sigmaloop.spec.component import Table
from sigmaloop.spec.tables import match


def pad_for_added_states(tables: dict[str, Table], plant: Plant) -> None:
    """What is given for the user's own states leaves the others free of cost, gain and limits."""
    if not (added := plant.added_states):
        return
    own = plant.n - added

    def matrix(value: object, rows: int | None, columns: int | None) -> object:
        widths = (0, added * (rows is None)), (0, added * (columns is None))
        return np.pad(as_matrix(value, "", (rows or own, columns or own)), widths).tolist()

    paddings: dict[tuple[str, str], Callable[[object], object]] = {
        ("controller", "state_weight"): lambda v: matrix(as_covariance(v, "", own), None, None),
        ("controller", "L"): lambda value: matrix(value, plant.m, None),
        ("estimator", "K"): lambda value: matrix(value, None, plant.p),
        ("estimator", "x0"): lambda value: padded(value, plant, 0.0),
        ("safety", "min"): lambda value: padded(value, plant, -np.inf),
        ("safety", "max"): lambda value: padded(value, plant, np.inf),
    }
    tables["controller"].setdefault(match("state_weight", tables["controller"]), 1.0)
    for (name, key), pad in paddings.items():
        if (typed := match(key, tables[name])) in tables[name]:
            # A value of the full size stands, and a wrong one is reported where it is read.
            with contextlib.suppress(InputError):
                tables[name][typed] = pad(tables[name][typed])


def padded(value: object, plant: Plant, filling: float) -> object:
    """A vector for the user's own states, filled up for the added ones; any other as it is."""
    with contextlib.suppress(InputError):
        own = as_vector(value, "", plant.n - plant.added_states, infinite=True)
        return [*own.tolist(), *[filling] * plant.added_states]
    return value
