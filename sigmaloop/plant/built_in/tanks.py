"""Johansson's quadruple tank, linearised at its two operating points.

Pump 1 feeds tanks 1 and 4, and pump 2 tanks 2 and 3. Tank 3 drains into 1, and 4 into 2.
"""

import numpy as np

from sigmaloop.spec.component import Table

_AREAS = np.array([28, 32, 28, 32])  # cm²
_OUTLETS = np.array([0.071, 0.057, 0.071, 0.057])  # cm²
_SENSOR_GAIN = 0.5  # V/cm
_GRAVITY = 981  # cm/s²

HEIGHT = 20  # cm
LEVELS = (12.4, 12.7, 1.8, 1.4)  # cm, at the minimum-phase point
LEVELS_NMP = (12.6, 13.0, 4.8, 4.9)


def quadruple_tank() -> Table:
    """Four coupled water tanks at the minimum-phase operating point; stable."""
    keys = _linearise(LEVELS, pumps=(3.33, 3.35), valves=(0.70, 0.60))
    return keys | {"name": "quadruple-tank"}


def quadruple_tank_nmp() -> Table:
    """Four coupled water tanks at the non-minimum-phase point; stable, with an unstable zero."""
    keys = _linearise(LEVELS_NMP, pumps=(3.14, 3.29), valves=(0.43, 0.34))
    return keys | {"name": "quadruple-tank-nmp"}


def _linearise(
    levels: tuple[float, ...], pumps: tuple[float, float], valves: tuple[float, float]
) -> Table:
    # Torricelli's outflow a √(2 g h) has the slope a √(g / 2h).
    outflow = np.diag(_OUTLETS * np.sqrt(_GRAVITY / (2 * np.array(levels))))
    drains = np.eye(4, k=2) - np.eye(4)
    shares = np.array([[valves[0], 0], [0, valves[1]], [0, 1 - valves[1]], [1 - valves[0], 0]])
    return {
        "source": "Johansson, The Quadruple-Tank Process, 2000",
        "A": drains @ outflow / _AREAS[:, None],
        "B": shares * pumps / _AREAS[:, None],
        "C": _SENSOR_GAIN * np.eye(2, 4),
        "continuous": True,
        "dt": 2.0,
        "Q": 4e-4,  # 0.2 mm a step
        "R": 2.5e-3,  # 50 mV, or 1 mm
        "states": [f"level {tank} [cm]" for tank in (1, 2, 3, 4)],
        "inputs": ["pump 1 [V]", "pump 2 [V]"],
        "outputs": ["level sensor 1 [V]", "level sensor 2 [V]"],
    }
