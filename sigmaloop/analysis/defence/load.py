"""Whether a load shuts a healthy plant down."""

from dataclasses import replace

import numpy as np

from sigmaloop.analysis.safety.case import Case, unsealed
from sigmaloop.analysis.safety.trials import Trials
from sigmaloop.spec.truth import Disturbance

LOAD = 3  # deviations of the process noise, added to every state in each step
_STEPS = 100
_SEEDS = range(4000, 4020)


def tripped_by_a_load(case: Case) -> float:
    """The share of the trials that it trips while the plant is still inside its limits."""
    if not case.can_trip:
        return 0.0
    experiment, dynamics = unsealed(case.tried), case.tried.plant.dynamics
    load = Disturbance(0, _STEPS, np.zeros(experiment.model.m), LOAD * np.sqrt(np.diag(dynamics.Q)))
    truth = replace(dynamics, disturbances=(*dynamics.disturbances, load))
    loaded = replace(experiment, steps=min(_STEPS, experiment.steps), truth=truth, shutdown=None)
    with np.errstate(all="ignore"):
        fate, _ = Trials(loaded, case.limits, _SEEDS).idle
    return float(np.isfinite(fate.tripped_at).mean())
