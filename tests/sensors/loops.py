"""Scenarios with several devices, and the loop written out by hand to check them against."""

import clarabel
import numpy as np
from scipy import sparse

from sigmaloop import Scenario

AEAD = {"kind": "aead", "actuator": {"kind": "aead"}}
FOUR_OUTPUTS = {
    "A": [[1.02, 0.1, 0, 0], [0, 0.8, 0.2, 0], [0, 0, 0.7, 0.2], [0.1, 0, 0, 0.6]],
    "B": [[1, 0], [0.3, -0.5], [0, 1], [0.7, 0.2]],
    "C": [[1, 0, 0.5, 0], [-0.4, 1, 0, 0.3], [0.6, 0, 1, -0.2], [0.2, 0.5, 0, 1]],
    "Q": 0.01,
    "R": 0.01,
}


def devices(*outputs, **keys):
    """Named a, b, c and so on. A key with a list gives each device its entry."""
    return [
        {"name": "abcdefgh"[index], "outputs": list(each)}
        | {key: values[index] for key, values in keys.items() if values[index]}
        for index, each in enumerate(outputs)
    ]


def vehicle(**tables):
    """a and b read the speed, and c the position."""
    return Scenario(
        **{"plant": {"name": "vehicle"}, "seed": 1, "sensors": devices([0], [1], [2]), **tables}
    )


def four_outputs(**tables):
    usual = {"plant": FOUR_OUTPUTS, "seed": 1, "sensors": devices([0, 2], [3, 1])}
    return Scenario(**usual | tables)


def responses(model, held, steps):
    """Of each step's whitened residual, and of the last state, to all that is added."""
    A, B, C, K, L = model.A, model.B, model.C, model.K, model.L
    added = np.kron(np.eye(steps), np.eye(model.p)[:, held]).reshape(steps, model.p, -1)
    x, prior, residuals = *np.zeros((2, model.n, added.shape[2])), []
    for injection in added:
        z = C @ (x - prior) + injection
        estimate = prior + K @ z
        residuals.append(np.linalg.solve(np.linalg.cholesky(model.S), z))
        last = x if model.m else x - estimate
        x, prior = A @ x + B @ L @ estimate, (A + B @ L) @ estimate
    return np.array(residuals), x if model.m else last


def furthest(residuals, gains, threshold, usual=0.0):
    """The a that maximises gains·a while each ‖usual + residuals·a‖² ≤ threshold, by Clarabel."""
    steps, p, count = residuals.shape
    rows = np.pad(-residuals, [(0, 0), (1, 0), (0, 0)]).reshape(-1, count)
    ends = np.column_stack([np.full(steps, np.sqrt(threshold)), usual + np.zeros((steps, p))])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((count, count)), -gains / abs(gains).max(), sparse.csc_matrix(rows),
        ends.ravel(), [clarabel.SecondOrderConeT(p + 1)] * steps, settings,
    ).solve()  # fmt: skip
    return np.array(solution.x) if "Solved" in str(solution.status) else None


def random_scenario(seed, **tables):
    """Two to four states, stable or not, with two or three devices of one or two outputs."""
    draw = np.random.default_rng(seed)
    n, widths = draw.integers(2, 5), draw.integers(1, 3, draw.integers(2, 4))
    A = draw.normal(size=(n, n))
    A *= draw.uniform(0.5, 1.15) / abs(np.linalg.eigvals(A)).max()
    plant = {
        "A": A, "B": draw.normal(size=(n, draw.integers(1, 3))),
        "C": draw.normal(size=(widths.sum(), n)), "Q": draw.uniform(0.1, 1, n).tolist(),
        "R": draw.uniform(0.1, 1, widths.sum()).tolist(),
    }  # fmt: skip
    groups = np.split(draw.permutation(widths.sum()), widths.cumsum()[:-1])
    return Scenario(plant=plant, sensors=devices(*(each.tolist() for each in groups)), **tables)
