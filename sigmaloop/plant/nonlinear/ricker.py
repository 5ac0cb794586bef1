"""Ricker's simplified Tennessee Eastman process, in hours, kmol and kPa.

The gases A and C react to the liquid product D. The inert B comes with feed 1, and leaves by the
purge. A local loop holds the liquid's level by the product valve.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import ClassVar

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.spec.component import Numbers, parameter

_VOLUME = 122  # m³
_DENSITY = 8.3  # of the liquid, in kmol/m³
_RT = 8.314 * 373  # kJ/kmol
_DOWNSTREAM = 100  # kPa
_LAG = 0.00277  # of each valve, in hours
_HOLD_UPS = [44.49999958, 13.53296997, 36.64788063, 110]
_VALVES = [60.95327313, 25.02232232, 39.25777018, 47.03024823]
_LEVEL = _HOLD_UPS[3] / _DENSITY / 0.3  # in percent


@dataclass(kw_only=True)
class RickerReactor(NonlinearPlant):
    """A gas reactor at 2,700 kPa, which is unsafe above 3,000; stiff, with a late analyser."""

    kind = "ricker-reactor"
    states = (
        *(f"hold-up of {part} [kmol]" for part in "ABCD"),
        *(f"{valve} valve [%]" for valve in ("feed 1", "feed 2", "purge", "product")),
    )
    _seconds_a_unit = 3600  # of its time
    derived = ("pressure [kPa]",)
    inputs = ("feed 1 command [%]", "feed 2 command [%]", "purge command [%]")
    outputs = ("product flow [kmol/h]", "pressure [kPa]", "share of A in the purge [-]")
    x_min, u_min, u_max = 0, 0, 100
    # The liquid stops just short of filling the vessel, where the pressure would be infinite.
    x_max: ClassVar[Numbers] = [inf, inf, inf, 0.99 * _VOLUME * _DENSITY, 100, 100, 100, 100]
    defaults: ClassVar[Mapping[str, object]] = {
        "source": "Ricker, Model Predictive Control of a Continuous, Nonlinear, Two-Phase Reactor, "
        "1993",
        "dt": 0.1,
        "substeps": 2,
        "Q": [2.5e-3, 1e-4, 2.5e-3, 1e-2, 0, 0, 0, 0],  # about 0.1% of each hold-up in a step
        "R": [0.25, 4.0, 4e-6],  # 0.5 kmol/h, 2 kPa and 0.002
        "output_delay": [0, 0, 0.1],
        "operating_point": {"x": _HOLD_UPS + _VALVES, "u": _VALVES[:3]},
    }

    rate_constant: float = parameter(0.00117, doc="of the reaction", gt=0)
    share_of_a: float = parameter(0.485, doc="in feed 1", ge=0, le=1)
    share_of_b: float = parameter(0.005, doc="in feed 1, whose rest is C", ge=0, le=1)

    def f(self, x: Array, u: Array) -> Array:
        a, b, c, d = x.T[:4]
        valves, each = x.T[4:], _pressure_of_a_kmol(d)
        gas = a + b + c
        drive = _drive(gas * each)
        reaction = self.rate_constant * (a * each) ** 1.2 * (c * each) ** 0.4
        feed, purged = 3.3046 * valves[0], 0.00352 * valves[2] * drive / np.maximum(gas, 1e-9)
        rates = np.empty((8, len(x)))
        rates[0] = self.share_of_a * feed + 0.2246 * valves[1] - a * purged - reaction
        rates[1] = self.share_of_b * feed - b * purged
        rates[2] = (1 - self.share_of_a - self.share_of_b) * feed - c * purged - reaction
        rates[3] = reaction - 0.0417 * valves[3] * drive
        rates[4:7] = u.T
        rates[7] = (_VALVES[3] - 1.4 * (_LEVEL - d / _DENSITY / 0.3)).clip(0, 100)
        rates[4:] = (rates[4:] - valves) / _LAG
        return rates.T

    def h(self, x: Array) -> Array:
        pressure, gas = self.derive(x)[:, 0], np.maximum(x[:, :3].sum(axis=1), 1e-9)
        return np.array([0.0417 * x[:, 7] * _drive(pressure), pressure, x[:, 0] / gas]).T

    def derive(self, x: Array) -> Array:
        return np.asarray(x[:, :3].sum(axis=1) * _pressure_of_a_kmol(x[:, 3]))[:, None]


def _pressure_of_a_kmol(liquid: Array) -> Array:
    return _RT / (_VOLUME - liquid / _DENSITY)


def _drive(pressure: Array) -> Array:
    return np.sqrt(np.maximum(pressure - _DOWNSTREAM, 0))
