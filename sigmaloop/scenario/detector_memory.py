"""Whether a detector remembers earlier residuals. It is tried, since a user's may have any name."""

import numpy as np

from sigmaloop.base.arrays import Array, squared_norms
from sigmaloop.defender.detectors.base import Detector, Evidence
from sigmaloop.plugins.registry import build
from sigmaloop.spec.component import ComponentSpec
from sigmaloop.spec.model import Model

_STEPS = 300  # past the warm-up of any usual window


def remembers_residuals(spec: ComponentSpec, model: Model) -> bool:
    """Two runs end on the same residual, one after small ones and one after large ones."""
    try:
        quiet, loud = (_last_statistic(spec, model, size) for size in (0.5, 1.5))
    except Exception:  # a plug-in's fault, which the run itself will report
        return False
    return not np.array_equal(quiet, loud, equal_nan=True)


def _last_statistic(spec: ComponentSpec, model: Model, size: float) -> Array:
    detector, root = build(spec, Detector), np.linalg.cholesky(model.S)
    detector.prepare(model, 1)
    for step in range(_STEPS):
        whitened = np.full((1, model.p), size if step < _STEPS - 1 else 1.0)
        y, z = np.zeros_like(whitened), whitened @ root.T
        statistic = detector.statistic(Evidence(y, z, whitened, squared_norms(whitened)))
        detector.advance(np.zeros((1, model.m)))
    return statistic
