"""A nonlinear plant from one sample to the next, with no noise."""

from functools import partial

import numpy as np

from sigmaloop.base.arrays import Array, SignalMap
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.plant.nonlinear.integrator import integrate
from sigmaloop.spec.physics import Physics


class Motion:
    """The state is the plant's own."""

    def __init__(self, equations: NonlinearPlant, physics: Physics) -> None:
        self._equations, self._bounded = equations, state_bounds(equations)
        self._advance = self._iterate
        if physics.integrator:
            self._advance = partial(integrate, physics.integrator, equations.f, self._bounded)

    def step(self, x: Array, u: Array) -> Array:
        return self._advance(x, u)

    def measure(self, x: Array) -> Array:
        return self._equations.h(x)

    def constrained(self, x: Array) -> Array:
        """The nearest state that the plant can have, as after noise was added."""
        return self._bounded(x)

    def _iterate(self, x: Array, u: Array) -> Array:
        return self._bounded(self._equations.f(self._bounded(x), u))


class _LongerMotion(Motion):
    """The state goes on with what is derived from it, and with the delayed signals.

    Those are laid out as in `delays.delayed`, and are deviations from the operating point.
    """

    def __init__(self, equations: NonlinearPlant, physics: Physics) -> None:
        super().__init__(equations, physics)
        self._physics, self._own = physics, len(physics.x)
        self._first_delayed = self._own + len(equations.derived)
        lengths = np.array([*physics.input_delay, *physics.output_delay])
        ends = self._first_delayed + lengths.cumsum()
        self._late = np.flatnonzero(lengths)  # among the inputs followed by the outputs
        self._newest, self._oldest = (ends - lengths)[self._late], ends[self._late] - 1
        self._rest = np.concatenate([physics.u, physics.y])[self._late]

    def step(self, x: Array, u: Array) -> Array:
        own, following = x[:, : self._own], np.empty_like(x, order="F")
        following[:, self._first_delayed + 1 :] = x[:, self._first_delayed : -1]
        signals = np.hstack([u, self._equations.h(own)])
        following[:, self._newest] = signals[:, self._late] - self._rest
        return self._filled(
            following, super().step(own, self._arriving(x, signals)[:, : u.shape[1]])
        )

    def measure(self, x: Array) -> Array:
        m = len(self._physics.u)
        signals = np.hstack([np.zeros((len(x), m)), self._equations.h(x[:, : self._own])])
        return self._arriving(x, signals)[:, m:]

    def constrained(self, x: Array) -> Array:
        return self._filled(x.copy(order="F"), self._bounded(x[:, : self._own]))

    def _arriving(self, x: Array, signals: Array) -> Array:
        signals[:, self._late] = x[:, self._oldest] + self._rest
        return signals

    def _filled(self, whole: Array, own: Array) -> Array:
        whole[:, : self._own] = own
        whole[:, self._own : self._first_delayed] = self._equations.derive(own)
        return whole


def motion_of(equations: NonlinearPlant, physics: Physics) -> Motion:
    longer = equations.derived or any(physics.input_delay) or any(physics.output_delay)
    return (_LongerMotion if longer else Motion)(equations, physics)


def state_bounds(equations: NonlinearPlant) -> SignalMap:
    """Clipping, in the form that is quickest for the bounds that there are."""
    low, high = (np.asarray(each, float) for each in (equations.x_min, equations.x_max))
    if np.isfinite(high).any():
        return lambda x: np.minimum(np.maximum(x, low), high)
    return (lambda x: np.maximum(x, low)) if np.isfinite(low).any() else np.asarray
