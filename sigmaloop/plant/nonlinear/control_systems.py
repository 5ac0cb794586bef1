"""python-control's nonlinear systems. One travels to the nodes pickled, as a plug-in."""

import base64
import contextlib
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, RunError, suggest, under
from sigmaloop.base.words import listed
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.spec.component import Plugin, Table

KIND = "python-control"
PLUGIN_NAME = "a python-control system"
_PROBES = 7


def is_nonlinear_system(value: object) -> bool:
    is_linear = any(each.__name__ == "StateSpace" for each in type(value).__mro__)
    return callable(getattr(value, "updfcn", None)) and not is_linear


def as_plugin(system: Any) -> Plugin:
    from sigmaloop.base.pickling import pickled

    with under("plant"):
        return Plugin(PLUGIN_NAME, pickled(system, "the system"))


@cache
def class_of(plugin: Plugin) -> type[NonlinearPlant]:
    system = pickle.loads(base64.b64decode(plugin.source))  # the caller's own, like any plug-in
    if not system.nstates or system.ninputs is None or system.noutputs is None:
        raise InputError(
            "plant", "the system's sizes are unknown; give it states, inputs and outputs."
        )
    sampled = system.dt is not True and system.dt

    @dataclass(kw_only=True)
    class System(NonlinearPlant):
        """A python-control system, at the time t = 0."""

        kind = KIND
        states, inputs, outputs = system.state_labels, system.input_labels, system.output_labels
        continuous = not system.dt
        defaults = {"dt": sampled} if sampled else {}

        params: Table = field(default_factory=dict)

        def __post_init__(self) -> None:
            for name in self.params.keys() - system.params.keys():
                raise InputError(
                    name, f"the system has no such one; {suggest(name, system.params)}"
                )
            self._f = _ForTrials(
                lambda x, u: system.dynamics(0, x, u, self.params), self._wide(system.updfcn),
                "update", system.nstates,
            )  # fmt: skip
            self._h = _ForTrials(
                lambda x, u: system.output(0, x, u, self.params), self._wide(system.outfcn),
                "output", system.noutputs,
            )  # fmt: skip

        def f(self, x: Array, u: Array) -> Array:
            return self._f(x, u)

        def h(self, x: Array) -> Array:
            return self._h(x, np.zeros((len(x), system.ninputs)))

        def reads_its_input(self, x: Array, u: Array) -> bool:
            outputs = [self._h(x[None], each[None]) for each in (0 * u, u, u + 1)]
            return not np.allclose(outputs, outputs[0], rtol=1e-12, atol=0)

        def _wide(self, function: Callable[..., object] | None) -> Callable[[Array, Array], object]:
            params = system.params | self.params
            return lambda x, u: function(0, x, u, params) if function else x

    return System


class _ForTrials:
    """Most such functions take a column a trial by chance, which is far quicker than a loop."""

    def __init__(
        self, one: Callable[[Array, Array], Array], wide: Callable[[Array, Array], object],
        name: str, width: int,
    ) -> None:  # fmt: skip
        self._one, self._wide, self._width = one, wide, width
        self._name = f"the system's {name} function"
        self._is_wide: bool | None = None

    def __call__(self, x: Array, u: Array) -> Array:
        if self._is_wide is None and len(x) > 1:
            self._is_wide = self._takes_columns(x[0], u[0])
        if self._is_wide and len(x) > 1:
            with contextlib.suppress(Exception):  # in turn, the trial that fails is named
                return self._at_once(x, u)
        return self._in_turn(x, u)

    def _in_turn(self, x: Array, u: Array) -> Array:
        return np.array([self._checked(*pair) for pair in zip(x, u, strict=True)])

    def _checked(self, x: Array, u: Array) -> Array:
        try:
            answer = np.asarray(self._one(x.copy(), u.copy()), float)
        except (Exception, SystemExit) as error:
            raise RunError(
                f"{self._name} raised {type(error).__name__} at x = {listed(x)} and "
                f"u = {listed(u)}: {str(error).rstrip('.') or 'no message'}."
            ) from error
        if answer.size != self._width:
            raise RunError(f"{self._name} gave {answer.size} values, and must give {self._width}.")
        return answer.ravel()

    def _at_once(self, x: Array, u: Array) -> Array:
        rows: Any = self._wide(x.T.copy(), u.T.copy())
        return np.array([np.broadcast_to(row, len(x)) for row in rows], float).T

    def _takes_columns(self, x: Array, u: Array) -> bool:
        """Whether both ways agree at points scattered round these, near and far."""
        both = np.concatenate([x, u])
        scatter = np.cos(np.arange(_PROBES * len(both)) ** 2).reshape(_PROBES, -1)
        points = both + scatter * (abs(both) + 1) * np.geomspace(1e-3, 1e3, _PROBES)[:, None]
        try:
            with np.errstate(all="ignore"):
                wide, plain = (
                    way(*np.hsplit(points, [len(x)])) for way in (self._at_once, self._in_turn)
                )
        except Exception:  # such as `if x[0] > 0` on many trials
            return False
        same = wide.shape == plain.shape and np.allclose(wide, plain, 1e-12, 0, equal_nan=True)
        return bool(same and np.isfinite(plain[0]).all())
