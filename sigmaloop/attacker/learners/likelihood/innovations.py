"""The Kalman innovations of coded outputs, as a linear function of θ: Σ⁻¹ and the first state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.attacker.learners.base import Overheard
from sigmaloop.attacker.learners.prior import StatePrior, decoded_residual
from sigmaloop.attacker.learners.slices import hold_last, stack_packets
from sigmaloop.base.arrays import Array
from sigmaloop.base.stacks import symmetric_eigen, triangle
from sigmaloop.spec.model import Model

BLOCK = 64  # steps gathered before they are compressed


@dataclass(frozen=True)
class Innovations:
    """The sufficient statistics of an epoch."""

    rows: Array  # triangular; ‖rows·(θ, 1)‖² = ‖δ‖² + Σ_k z_kᵀ S_k⁻¹ z_k
    count: Array  # the packets heard
    prediction: Array  # x⁻ after the last step = prediction·(θ, 1)
    covariance: Array  # of that prediction's error, given θ


def gather(model: Model, steps: Sequence[Overheard], part: slice, first: StatePrior) -> Innovations:
    """Run the attacker's own filter on the unknowns.

    It is the time-varying Kalman filter, so lost packets and a defender's gain that is not
    optimal leave the likelihood exact.
    """
    A, B, C = model.A, model.B, model.C
    outputs, heard = stack_packets([step.sent for step in steps], part)
    inputs, known = stack_packets([step.applied for step in steps], part)
    inputs = hold_last(inputs, known)
    # An input that went unheard is taken to be the last one, give or take its usual spread.
    input_doubt = 2 * (B * model.spread.command**2) @ B.T

    prediction = first.prediction(model)
    P = model.P[None]  # shared by the trials until one loses a packet
    rows = [np.broadcast_to(np.eye(*prediction.shape[1:]), prediction.shape)]
    for k in range(len(steps)):
        whiten = whitener(C @ P @ C.T + model.R)
        if not heard[:, k].all():
            whiten = np.where(heard[:, k, None, None], whiten, 0)
        gain = P @ C.T @ whiten.mT
        rows.append(whiten @ decoded_residual(model, prediction, outputs[:, k]))
        prediction = A @ (prediction + gain @ rows[-1])
        prediction[:, :, -1] += inputs[:, k] @ B.T + model.drift
        P = A @ (P - gain @ gain.mT) @ A.T + model.Q
        if not known[:, k].all():
            P = P + ~known[:, k, None, None] * input_doubt
        P = (P + P.mT) / 2
        if len(rows) > BLOCK:
            rows = [triangle(np.concatenate(rows, axis=1))]
    count = heard.sum(axis=1).astype(np.float64)
    return Innovations(triangle(np.concatenate(rows, axis=1)), count, prediction, P)


def whitener(covariances: Array) -> Array:
    """T with T S Tᵀ = I. Unlike Cholesky, this gives NaN for a trial whose S has overflowed."""
    scale = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[:, None]
    values, vectors = symmetric_eigen(covariances / scale / scale.mT)
    whitening: Array = vectors.mT / scale / np.sqrt(values)[:, :, None]
    return whitening
