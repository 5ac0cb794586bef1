"""Limits on the readings, for a plant whose state nobody can see."""

import numpy as np

from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.safety import Safety
from sigmaloop.theory.limits import NORMAL_SIZES
from sigmaloop.theory.transient import transient


def output_limits(experiment: Experiment) -> Safety:
    """Those that [modbus] gives, and those that follow from [safety]; or else a yardstick.

    A reading that no state inside [safety] could give shows that a limit was passed. The converse
    fails unless each limited state has a sensor to itself.
    """
    model, safety = experiment.model, experiment.safety
    own = experiment.modbus.output_limits if experiment.modbus else None
    if safety is None:
        return own or _normal(experiment)
    with np.errstate(invalid="ignore"):  # 0 · ∞, where a sensor does not read a free state
        ends = np.where(model.C == 0, 0, [model.C * safety.lower, model.C * safety.upper])
    lower, upper = (
        each.sum(axis=1) + model.output_offset for each in (ends.min(axis=0), ends.max(axis=0))
    )
    return (
        Safety(np.maximum(lower, own.lower), np.minimum(upper, own.upper))
        if own
        else Safety(lower, upper)
    )


def unwatched_states(experiment: Experiment) -> list[int]:
    """Those that [safety] limits, but that no sensor reads alone."""
    if (safety := experiment.safety) is None:
        return []
    reads = experiment.model.C != 0
    watched = reads[reads.sum(axis=1) == 1].any(axis=0)
    limited = np.isfinite(safety.lower) | np.isfinite(safety.upper)
    return np.flatnonzero(limited & ~watched).tolist()


def _normal(experiment: Experiment) -> Safety:
    model = experiment.model
    states = transient(model, experiment.plant.start, experiment.steps).states
    path = np.vstack([states, model.x_target]) @ model.C.T + model.output_offset
    slack = NORMAL_SIZES * model.spread.output
    return Safety(path.min(axis=0) - slack, path.max(axis=0) + slack)
