"""Johansson's quadruple tank, with Torricelli's outflow, and tanks that run dry or overflow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sigmaloop.base.arrays import Array, apply
from sigmaloop.plant.built_in import tanks
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.spec.component import parameter


def _defaults(levels: tuple[float, ...], volts: float) -> Mapping[str, object]:
    return tanks.SHARED | {"operating_point": {"x": list(levels), "u": volts}, "substeps": 1}


@dataclass(kw_only=True)
class QuadrupleTank(NonlinearPlant):
    """The four tanks as they are, 20 cm tall, with pumps of 0 to 10 V; minimum phase."""

    kind = "quadruple-tank-nonlinear"
    states, inputs, outputs = tanks.STATES, tanks.INPUTS, tanks.OUTPUTS
    x_min, x_max, u_min, u_max = 0, tanks.HEIGHT, 0, 10
    defaults: ClassVar[Mapping[str, object]] = _defaults(tanks.LEVELS, 3.0)

    pump_1: float = parameter(tanks.PUMPS[0], doc="its flow, in cm³/s for each volt", ge=0)
    pump_2: float = parameter(tanks.PUMPS[1], doc="its flow, in cm³/s for each volt", ge=0)
    valve_1: float = parameter(tanks.VALVES[0], doc="pump 1's share for tank 1", ge=0, le=1)
    valve_2: float = parameter(tanks.VALVES[1], doc="pump 2's share for tank 2", ge=0, le=1)
    outlets: float = parameter(1.0, doc="a factor on the area of all four outlets", gt=0)

    def __post_init__(self) -> None:
        self._filling = tanks.filling((self.pump_1, self.pump_2), (self.valve_1, self.valve_2))
        self._draining = tanks.draining(self.outlets * tanks.OUTLETS * np.sqrt(2 * tanks.GRAVITY))

    def f(self, x: Array, u: Array) -> Array:
        rate = apply(self._draining, np.sqrt(x))
        rate += apply(self._filling, u)
        return rate

    def h(self, x: Array) -> Array:
        return tanks.SENSOR_GAIN * x[:, :2]


@dataclass(kw_only=True)
class QuadrupleTankNmp(QuadrupleTank):
    """The same four tanks, with the valves set so that they have an unstable zero."""

    kind = "quadruple-tank-nmp-nonlinear"
    defaults: ClassVar[Mapping[str, object]] = _defaults(tanks.LEVELS_NMP, 3.15)

    pump_1: float = parameter(tanks.PUMPS_NMP[0], doc="its flow, in cm³/s for each volt", ge=0)
    pump_2: float = parameter(tanks.PUMPS_NMP[1], doc="its flow, in cm³/s for each volt", ge=0)
    valve_1: float = parameter(tanks.VALVES_NMP[0], doc="pump 1's share for tank 1", ge=0, le=1)
    valve_2: float = parameter(tanks.VALVES_NMP[1], doc="pump 2's share for tank 2", ge=0, le=1)
