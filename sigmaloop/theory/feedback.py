"""A controller with a state, written in the forms that the formulas for u = L x̂ can take."""

from dataclasses import replace

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.control import Compensator, Target
from sigmaloop.spec.model import Model


def compensator_of(model: Model) -> Compensator:
    """The model's own, or one that has no state and does nothing."""
    shapes = (0, 0), (0, model.p), (model.m, 0), (model.m, model.p), (0, model.m)
    return model.compensator or Compensator(*map(np.zeros, shapes))


def state_feedback_loop(A: Array, B: Array, C: Array, L: Array, own: Compensator) -> Array:
    """The dynamics of (x, c), if the estimate is exact and no limit is met."""
    return np.block([[A + B @ L - B @ own.D @ C, B @ own.H], [-own.G @ C, own.F]])


def as_estimate_feedback(model: Model) -> Model:
    """The defender as a steady filter with u = L x̂ + feedforward, at the first set-point.

    Its state is (x̂, c, y). The filter does not correct c, and corrects the last part by the whole
    residual, which makes that the measurement itself. It says nothing new of the plant.
    """
    if (own := model.compensator) is None:
        return model
    A, B, C, n, p, q = model.A, model.B, model.C, model.n, model.p, len(own.F)
    r, added = model.y_target, (0, q + p)
    L, feedforward = np.hstack([model.L, own.H, -own.D]), model.feedforward + own.D @ r
    # W acts on the command less the law. With a watermark in the command, that is not the clipping.
    W = 0 * own.W if model.watermark.any() else own.W
    of_controller = np.hstack([np.zeros((q, n)), own.F, -own.G]) - W @ L
    drift = np.zeros(n) + model.drift
    rest = np.concatenate([model.x_target, np.zeros(q), r])
    first_output = C @ model.first_estimate + model.output_offset
    return replace(
        model,
        A=np.vstack([np.pad(A, [(0, 0), added]), of_controller, np.pad(C @ A, [(0, 0), added])]),
        B=np.vstack([B, W, C @ B]),
        C=np.pad(C, [(0, 0), added]),
        K=np.vstack([model.K, np.zeros((q, p)), np.eye(p)]),
        L=L,
        Q=np.pad(model.Q, added),
        P=np.pad(model.P, added),
        optimal_filter=False,
        drift=np.concatenate([drift, own.G @ r - W @ feedforward, C @ drift + model.output_offset]),
        x_target=rest,
        first_estimate=np.concatenate([model.first_estimate, np.zeros(q), first_output]),
        compensator=None,
        targets=(Target(0, rest, model.u_target, r, feedforward),),
    )


def with_rough_sizes(loop: Model, model: Model) -> Model:
    """`loop` is `as_estimate_feedback(model)`. Its further states get sizes for a wide prior."""
    if (own := model.compensator) is None:
        return loop
    spread = model.spread
    command = np.linalg.norm(spread.command + spread.command_peak)
    inner = np.full(len(own.F), command / (np.linalg.norm(own.H) or 1))
    spread = replace(
        spread,
        state=np.concatenate([spread.state, inner, spread.output]),
        state_peak=np.concatenate([spread.state_peak, inner, spread.output_peak]),
    )
    return replace(loop, spread=spread)
