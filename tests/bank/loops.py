"""Scenarios with the bank."""

import numpy as np

from sigmaloop import Scenario
from tests.sensors.loops import devices

NOISE = 0.01  # the deviation of each of the three inertias' sensors
PLAIN = {"coding.kind": "none", "coding.actuator.kind": "none", "attacker.owns": [], "attacks": []}


def inertias(*attacks, **changes):
    """Each attack is on angle1 from step 100, unless it says otherwise."""
    attacks = [{"sensors": ["angle1"], "start": 100} | each for each in attacks]
    own = {"estimator.kind": "bank", "seed": 1, "attacks": attacks}
    return Scenario.load("three-inertias", PLAIN | own | changes)


def gauges(variances=(0.01, 1, 1), **tables):
    """An integrator, read by devices a, b, c and so on."""
    plant = {"A": 1, "B": 1, "C": np.ones((len(variances), 1)), "Q": 0.01, "R": list(variances)}
    sensors = devices(*([each] for each in range(len(variances))))
    return Scenario(**{"plant": plant, "sensors": sensors, "estimator": {"kind": "bank"}} | tables)
