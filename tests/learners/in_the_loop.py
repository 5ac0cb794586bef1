"""A learner at work in the product's own loop."""

from typing import NamedTuple

import numpy as np

from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from tests.support import SIGMA_3, paper_scenario

FIXED = {"kind": "fixed", "matrix": SIGMA_3}


def givens(period=None):
    return {"kind": "givens", "period": period}


def attacked(learner, coding, observe, *, steps, start=None, plant="miao", **tables):
    attack = {"kind": "stealthy", "learner": learner, "observe": observe, "start": start}
    plant = {"name": plant} if isinstance(plant, str) else plant
    return paper_scenario(plant=plant, steps=steps, coding=coding, attacks=[attack], **tables)


class Watched(NamedTuple):
    """Each array is (steps, trials)."""

    identified: np.ndarray
    error: np.ndarray
    delta_z: np.ndarray
    results: dict


def watch(scenario, count):
    """What the attacker believed at each step, against the Σ that the sensor really used."""
    rows = []

    def note(step, loop, frame, measures):
        knowledge, code = loop.adversary.knowledge, loop.codes["sensor"]
        mismatch = np.linalg.inv(code.sigma(code.epoch(step))) @ knowledge.sigma - np.eye(
            code.width
        )
        row = knowledge.identified, np.linalg.norm(mismatch, axis=(1, 2)), measures["delta_z"]
        rows.append([np.broadcast_to(each, count) for each in row])

    results = simulate(experiment_of(scenario), range(count), note)
    return Watched(*map(np.array, zip(*rows, strict=True)), results)
