"""The tutorial's servo."""

from sigmaloop import Scenario

SERVO = {
    "A": [[0, 1, 0], [0, -2, 10], [0, -2, -20]],
    "B": [[0], [0], [20]],
    "C": [[1, 0, 0], [0, 1, 0]],
    "continuous": True,
    "dt": 0.02,
    "Q": [1e-6, 1e-4, 1e-4],
    "R": 1e-4,
}


def servo(**tables):
    return Scenario(plant=SERVO, steps=400, seed=1, detector={"false_alarm_rate": 1e-4}, **tables)
