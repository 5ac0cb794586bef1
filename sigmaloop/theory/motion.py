"""A nonlinear plant as a filter sees it, and its slopes at each trial's own state."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array
from sigmaloop.spec.model import Model

_OF_THE_ERROR = 1e-2  # the share of the usual error over which a slope is taken
_OF_THE_STATE = 1e-6  # and at least this share of the state, to stay clear of rounding


class Motion(Protocol):
    """Both are free of noise, and take any number of trials."""

    def step(self, x: Array, u: Array) -> Array: ...

    def measure(self, x: Array) -> Array: ...


def nudges(model: Model) -> Array:
    """How far each state is moved to find a slope. Its units do not matter."""
    error = np.sqrt(np.diag(model.P).clip(0))
    sizes = np.maximum(
        _OF_THE_ERROR * error, _OF_THE_STATE * (abs(model.x_target) + model.spread.state)
    )
    return np.where(sizes > 0, sizes, _OF_THE_STATE)


def value_and_slopes(
    function: Callable[..., Array], nudges: Array, x: Array, *more: Array
) -> tuple[Array, Array]:
    """function(x, *more), and its Jacobian in x by central differences, from one wide call."""
    trials, n = x.shape
    offsets = np.hstack([np.zeros((n, 1)), np.diag(nudges), -np.diag(nudges)])
    points = (x.T[:, None] + offsets[:, :, None]).reshape(n, -1).T
    values = function(points, *[np.tile(each.T, 2 * n + 1).T for each in more])
    values = values.T.reshape(-1, 2 * n + 1, trials)
    slopes = (values[:, 1 : n + 1] - values[:, n + 1 :]) / (2 * nudges[:, None])
    order = stacks.layout(trials, *slopes.shape[:2])
    return np.asfortranarray(values[:, 0].T), np.asarray(slopes.transpose(2, 0, 1), order=order)
