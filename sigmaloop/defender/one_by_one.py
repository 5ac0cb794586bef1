"""Running an estimator or a controller that was written for one trial, with a copy for each."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.defender.controllers.base import Controller
from sigmaloop.defender.estimators.base import Estimator

_WRECKED = 1e100  # a diverged trial must not make a solver fail for the whole batch


class Estimators(Estimator):
    def __init__(self, copies: Sequence[Estimator]) -> None:
        self._copies = copies

    def update(self, prior: Array, y: Array) -> Array:
        return _each((each.update for each in self._copies), prior, y, prior.shape[1])

    def predict(self, xhat: Array, u: Array) -> Array:
        return _each((each.predict for each in self._copies), xhat, u, xhat.shape[1])

    def _forget(self) -> None:
        for each in self._copies:
            each._forget()


class Controllers(Controller):
    def __init__(self, copies: Sequence[Controller]) -> None:
        self._copies = copies
        self._minds_clipping = bool(copies[0].model.compensator) or _overrides_clipped(copies[0])

    def command(self, step: int, xhat: Array, y: Array) -> Array:
        methods = (partial(each.command, step) for each in self._copies)
        return _each(methods, xhat, y, self._copies[0].model.m)

    def clipped(self, cut: Array) -> None:
        for each, own in zip(self._copies if self._minds_clipping else (), cut, strict=False):
            each.clipped(own)


def _overrides_clipped(controller: Controller) -> bool:
    return inspect.unwrap(type(controller).clipped) is not Controller.clipped


def _each(
    methods: Iterable[Callable[[Array, Array], Array]], state: Array, other: Array, width: int
) -> Array:
    answers = np.full((len(state), width), np.nan, order="F")
    for trial, (method, size) in enumerate(zip(methods, abs(state).max(axis=1), strict=True)):
        if size < _WRECKED:
            answers[trial] = method(state[trial], other[trial % len(other)])
    return answers
