"""Johansson's quadruple tank, linearised at its two operating points.

Pump 1 feeds tanks 1 and 4, and pump 2 tanks 2 and 3. Tank 3 drains into 1, and 4 into 2.
"""

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import Table

_AREAS = np.array([28, 32, 28, 32])  # cm²
OUTLETS = np.array([0.071, 0.057, 0.071, 0.057])  # cm²
SENSOR_GAIN = 0.5  # V/cm
GRAVITY = 981  # cm/s²
HEIGHT = 20  # cm

# The minimum-phase point and the other: levels in cm, pumps in cm³/s a volt, and valves' shares.
LEVELS, PUMPS, VALVES = (12.4, 12.7, 1.8, 1.4), (3.33, 3.35), (0.70, 0.60)
LEVELS_NMP, PUMPS_NMP, VALVES_NMP = (12.6, 13.0, 4.8, 4.9), (3.14, 3.29), (0.43, 0.34)

STATES = tuple(f"level {tank} [cm]" for tank in (1, 2, 3, 4))
INPUTS = ("pump 1 [V]", "pump 2 [V]")
OUTPUTS = ("level sensor 1 [V]", "level sensor 2 [V]")
SHARED: Table = {
    "source": "Johansson, The Quadruple-Tank Process, 2000",
    "dt": 2.0,
    "Q": 4e-4,  # 0.2 mm a step
    "R": 2.5e-3,  # 50 mV, or 1 mm
}


def quadruple_tank() -> Table:
    """Four coupled water tanks at the minimum-phase operating point; stable."""
    return _linearise(LEVELS, PUMPS, VALVES) | {"name": "quadruple-tank"}


def quadruple_tank_nmp() -> Table:
    """Four coupled water tanks at the non-minimum-phase point; stable, with an unstable zero."""
    return _linearise(LEVELS_NMP, PUMPS_NMP, VALVES_NMP) | {"name": "quadruple-tank-nmp"}


def filling(pumps: tuple[float, float], valves: tuple[float, float]) -> Array:
    """The levels' rates for each volt on a pump."""
    shares = np.array([[valves[0], 0], [0, valves[1]], [0, 1 - valves[1]], [1 - valves[0], 0]])
    return np.asarray(shares * pumps / _AREAS[:, None])


def draining(outflows: Array) -> Array:
    """The levels' rates for each tank's outflow."""
    return np.asarray((np.eye(4, k=2) - np.eye(4)) @ np.diag(outflows) / _AREAS[:, None])


def _linearise(
    levels: tuple[float, ...], pumps: tuple[float, float], valves: tuple[float, float]
) -> Table:
    return SHARED | {
        # Torricelli's outflow a √(2 g h) has the slope a √(g / 2h).
        "A": draining(OUTLETS * np.sqrt(GRAVITY / (2 * np.array(levels)))),
        "B": filling(pumps, valves),
        "C": SENSOR_GAIN * np.eye(2, 4),
        "continuous": True,
        "states": STATES,
        "inputs": INPUTS,
        "outputs": OUTPUTS,
    }
