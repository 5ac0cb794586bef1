"""The linear equations that the commands leak about θ: Σ⁻¹ and the filter's first state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sigmaloop.attacker.learners.base import Overheard
from sigmaloop.attacker.learners.prior import StatePrior, decoded_residual, usual_size, usual_state
from sigmaloop.attacker.learners.slices import stack_packets
from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array, Mask, apply
from sigmaloop.base.stacks import triangle
from sigmaloop.spec.model import Model
from sigmaloop.theory import covariance

# The error allowed in a command, relative to the terms it is summed from: some hundred roundings.
ROUNDING = 1e-13


@dataclass(frozen=True)
class Equations:
    """All that the steps so far say, in a size that does not depend on their number."""

    prediction: Array  # x⁻ of the next step = prediction·(θ, 1)
    rows: Array  # triangular; ‖rows·(θ, 1)‖² is the squared misfit, in units of the noise
    count: Array  # how many scalar equations went in
    packet_peak: Array  # the largest |Y'| of each channel
    signal_growth: Array  # the largest command over its usual size, and at least 1
    covariance: Array | None  # the defender's P while a missing packet has it off its steady value

    @classmethod
    def begin(cls, model: Model, first: StatePrior, covariance: Array | None) -> Self:
        prediction = first.prediction(model)
        trials, _, width = prediction.shape
        rows, peak = np.zeros((trials, 0, width)), np.zeros((trials, model.p))
        return cls(prediction, rows, np.zeros(trials), peak, np.ones(trials), covariance)


def largest_output(model: Model) -> float:
    """A code mixes the channels, so each decoded one is a sum of terms this large."""
    return float(usual_size(model.spread.output, model.spread.output_peak).max())


def state_terms(model: Model) -> Array:
    """The usual size of the terms that x̂ is summed from, which sets its rounding."""
    terms: Array = usual_state(model) + np.abs(model.K).sum(axis=1) * largest_output(model)
    return terms


def extend(model: Model, known: Equations, steps: Sequence[Overheard], part: slice) -> Equations:
    """Run the defender's filter on the unknowns, and add u = L x̂ + feedforward for each step."""
    if not steps:
        return known
    packets, delivered = stack_packets([step.forwarded for step in steps], part)
    commands, heard = stack_packets([step.commanded for step in steps], part)
    trials, _, width = known.prediction.shape

    prediction, feedforward = known.prediction, model.feedforward
    P = known.covariance
    rows = np.empty((trials, len(steps), model.m, width), order=stacks.layout(trials, width))
    for k in range(len(steps)):
        residual = decoded_residual(model, prediction, packets[:, k])
        if not delivered[:, k].all():
            residual[~delivered[:, k]] = 0  # without a packet the filter only predicts
        gain, P = _defenders_gain(model, P, delivered[:, k])
        estimate = prediction + stacks.product(gain, residual)
        law = stacks.product(model.L, estimate)
        law[:, :, -1] += feedforward
        rows[:, k] = law
        prediction = stacks.product(model.A, estimate)
        prediction[:, :, -1] += apply(model.B, commands[:, k]) + model.drift
        # A command that went unheard still reached the filter, and the law says what it was.
        unheard = ~heard[:, k]
        if unheard.any():
            prediction[unheard] += model.B @ law[unheard]
    rows[..., -1] -= commands

    usual_command = usual_size(model.spread.command, model.spread.command_peak)
    signal_growth = np.maximum((np.abs(commands) / usual_command).max(axis=2), 1)
    signal_growth = np.maximum(
        np.maximum.accumulate(signal_growth, axis=1), known.signal_growth[:, None]
    )
    terms = usual_command + np.abs(model.L) @ state_terms(model)
    noise = np.hypot(
        ROUNDING * signal_growth[:, :, None] * terms, np.sqrt(np.diag(model.watermark))
    )
    # A command at its limit says only that the law asked for more.
    exact = heard[:, :, None] & (model.u_min < commands) & (commands < model.u_max)
    rows *= (exact / noise)[..., None]
    return Equations(
        prediction,
        triangle(stacks.join([known.rows, *rows.swapaxes(0, 1)], axis=1)),
        known.count + exact.sum(axis=(1, 2)),
        np.maximum(known.packet_peak, np.abs(packets).max(axis=1)),
        signal_growth[:, -1],
        P,
    )


def _defenders_gain(model: Model, P: Array | None, delivered: Mask) -> tuple[Array, Array | None]:
    """This step's K and the next step's P. After a gap the optimal filter is time-varying."""
    if not model.optimal_filter or (P is None and delivered.all()):
        return model.K, None
    P = model.P[None] if P is None else P
    gain = covariance.masked(covariance.gains(model, P).K, delivered)
    return gain, covariance.predicted(model, covariance.corrected(model, P, gain))
