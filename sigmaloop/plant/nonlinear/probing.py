"""Calling a user's equations at points of our choosing, where they need not be defined."""

from collections.abc import Callable

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import RunError


def or_nan(function: Callable[..., Array], width: int) -> Callable[..., Array]:
    """A row at which `function` raises, as math.sqrt does below zero, gives NaN."""

    def call(*signals: Array) -> Array:
        try:
            return function(*signals)
        except RunError:
            rows, failed = np.full((len(signals[0]), width), np.nan), False
            for index in range(len(rows)):
                try:
                    rows[index] = function(*(each[index, None] for each in signals))[0]
                except RunError:
                    failed = True
            if not failed:  # so the fault is in how it takes many rows
                raise
            return rows

    return call
