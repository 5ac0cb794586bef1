"""A fit as a scenario's tables.

The state is the logged outputs, followed by h = A x + K e, which means nothing to a reader:

    y⁺ = C (h + B u) + e        h⁺ = A (h + B u) + K e

So limits on the first states are limits on the logged signals, in their units.
"""

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.logs.fitting.fit import Fit
from sigmaloop.spec.component import Table

_OF_THE_SENSOR = 1e-4  # e holds the sensors' noise already, but a filter wants some R


def noise_of(fit: Fit, resolution: Array) -> Array:
    """The covariance of e. No output is predicted better than its rounding allows."""
    floor = (resolution / fit.scale[: len(fit.S)]) ** 2 / 12
    alone = 1 / np.diag(np.linalg.inv(fit.S + 1e-8 * np.eye(len(fit.S))))
    return np.asarray(fit.S + np.diag(np.maximum(floor - alone, 1e-8)))


def loop_tables(fit: Fit, S: Array, outputs: list[str], inputs: list[str]) -> Table:
    """[plant], and a [controller] that weighs each signal by its spread in the log."""
    (A, B, C, K), p, order = fit.model, len(outputs), len(fit.model.A)
    of_outputs, of_inputs = fit.scale[:p], fit.scale[p:]
    onward = np.vstack([of_outputs[:, None] * C, A])
    entering = np.vstack([np.diag(of_outputs), K])
    Q = entering @ S @ entering.T
    plant: Table = {
        "continuous": False,
        "A": np.pad(onward, [(0, 0), (p, 0)]),
        "C": np.eye(p, p + order),
        "Q": (Q + Q.T) / 2,
        "R": _OF_THE_SENSOR * of_outputs**2 / np.diag(np.linalg.inv(S)),
        "states": [*outputs, *(f"hidden {each}" for each in range(order))],
        "outputs": outputs,
        "added_states": order,
        "operating_point": {"x": np.pad(fit.centre[:p], (0, order)), "y": fit.centre[:p]},
    }
    if not inputs:
        return {"plant": plant}
    plant |= {"B": onward @ B / of_inputs, "inputs": inputs}
    plant["operating_point"]["u"] = fit.centre[p:]
    if (delays := fit.first_lags - min(fit.first_lags.min(), 1)).any():
        plant["input_delay"] = delays
    weights = {"state_weight": of_outputs**-2.0, "input_weight": of_inputs**-2.0}
    return {"plant": plant, "controller": weights}
