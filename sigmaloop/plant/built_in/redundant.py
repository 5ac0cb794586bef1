"""Plants with more sensors than they need, for runs in which an attacker has some of them."""

import numpy as np

from sigmaloop.spec.component import Table


def vehicle() -> Table:
    """The vehicle on a line, with two speed sensors and one position sensor."""
    speed, position = "speed [length/step]", "position [length]"
    return {
        "name": "vehicle",
        "source": "Mo and Sinopoli, False Data Injection Attacks in Control Systems, 2010, with a "
        "second speed sensor",
        "A": [[1, 0], [1, 1]],
        "B": [[1], [0.5]],
        "C": [[1, 0], [1, 0], [0, 1]],
        "R": 1.0,
        "states": [speed, position],
        "inputs": ["acceleration [length/step²]"],
        "outputs": [f"wheel {speed}", f"radar {speed}", position],
    }


def three_inertias() -> Table:
    """Three rotors joined by springs, with a sensor on each angle and on each shaft's twist."""
    inertia, friction, stiffness = 0.01, 0.007, 1.37
    twists = np.array([[1, -1, 0], [0, 1, -1]])
    # Each rotor has an angle and then a speed.
    A = np.kron(np.eye(3), [[0, 1], [0, -friction / inertia]])
    A -= np.kron(twists.T @ twists, [[0, 0], [stiffness / inertia, 0]])
    rotors = (1, 2, 3)
    return {
        "name": "three-inertias",
        "source": "After Lee, Shim and Eun's three-inertia system; the values were not checked "
        "against their paper",
        "A": A.tolist(),
        "B": [[0], [1 / inertia], [0], [0], [0], [0]],
        "C": np.kron(np.vstack([np.eye(3), twists]), [1, 0]).tolist(),
        "continuous": True,
        "dt": 0.01,
        "Q": [1e-8, 1e-4] * 3,
        "R": 1e-4,
        "states": [name for i in rotors for name in (f"angle {i} [rad]", f"speed {i} [rad/s]")],
        "inputs": ["torque [N m]"],
        "outputs": [*(f"angle {i} [rad]" for i in rotors), "twist 12 [rad]", "twist 23 [rad]"],
    }
