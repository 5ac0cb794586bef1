"""The cart and pendulum of the Control Tutorials for MATLAB and Simulink, with φ from upright.

(M + m) ẍ − m l cos φ · φ̈ = u − b ẋ − m l φ̇² sin φ
(I + m l²) φ̈ − m l cos φ · ẍ = m g l sin φ
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.plant.built_in.textbook import cart_pendulum
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.spec.component import parameter

_GRAVITY = 9.8  # m/s²
_LINEAR = cart_pendulum()


@dataclass(kw_only=True)
class CartPendulum(NonlinearPlant):
    """An inverted pendulum on a cart, which can fall and swing right round."""

    kind = "cart-pendulum-nonlinear"
    states, inputs, outputs = _LINEAR["states"], _LINEAR["inputs"], _LINEAR["outputs"]
    defaults: ClassVar[Mapping[str, object]] = {
        key: _LINEAR[key] for key in ("source", "dt", "Q", "R")
    } | {"substeps": 1}

    cart_mass: float = parameter(0.5, doc="M, in kg", gt=0)
    pendulum_mass: float = parameter(0.2, doc="m, in kg", gt=0)
    friction: float = parameter(0.1, doc="b, on the cart, in N·s/m", ge=0)
    inertia: float = parameter(0.006, doc="I, about the pendulum's centre, in kg·m²", ge=0)
    length: float = parameter(0.3, doc="l, from the pivot to that centre, in m", gt=0)

    def f(self, x: Array, u: Array) -> Array:
        _, speed, angle, spin = x.T
        mass, moment = self.cart_mass + self.pendulum_mass, self.pendulum_mass * self.length
        inertia = self.inertia + moment * self.length
        coupling, lever = moment * np.cos(angle), moment * np.sin(angle)
        force, torque = u[:, 0] - self.friction * speed - lever * spin**2, _GRAVITY * lever
        determinant = mass * inertia - coupling**2
        acceleration = (inertia * force + coupling * torque) / determinant
        return np.array(
            [speed, acceleration, spin, (coupling * force + mass * torque) / determinant]
        ).T

    def h(self, x: Array) -> Array:
        return x[:, [0, 2]]
