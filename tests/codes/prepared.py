"""Codes, settled as a scenario would settle them."""

import numpy as np

from sigmaloop import Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code


def keys(count):
    return [index.to_bytes(32, "big") for index in range(count)]


def sensor_link(coding, width=2):
    """The link of a plant with one unstable mode and `width` outputs."""
    plant = {"A": [[1.1]], "B": [[1.0]], "C": np.arange(1.0, width + 1)[:, None]}
    return experiment_of(Scenario(plant=plant, coding=coding, seed=1)).estimator.link


def code_for(coding, width=2, trials=1):
    return prepared_code(sensor_link(coding, width), keys(trials))
