"""Loading a plant from a file, and comparing it with what the file meant."""

import numpy as np

from sigmaloop import Plant
from sigmaloop.plant.plant import remarks_of

A, B, C = np.array([[0.8, 0], [0.5, 1]]), np.array([[1], [0.5]]), np.array([[2.0, 1], [0, 1]])
MODEL = {"A": A, "B": B, "C": C, "Ts": 0.1}


def load(path, **keys):
    return Plant.from_table({"file": path.name, **keys}, path.parent)


def assert_is_model(plant):
    found = [plant.A.tolist(), plant.B.tolist(), plant.C.tolist(), plant.dt]
    assert found == [A.tolist(), B.tolist(), C.tolist(), 0.1]


def notes(plant):
    return " ".join(remarks_of(plant).notes)


def warnings(plant):
    return " ".join(remarks_of(plant).warnings)


def outputs(plant, inputs):
    """y at each step, from rest and with no noise."""
    x, rows = np.zeros(plant.n), []
    for u in inputs:
        rows.append(plant.C @ x)
        x = plant.A @ x + plant.B @ u
    return np.array(rows)


def step_response(plant, steps=50):
    return outputs(plant, np.ones((steps, plant.m)))
