"""Least squares on the leaked equations, and what its answer says of Σ and of the next state."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sigmaloop.attacker.learners.control_leak.equations import (
    ROUNDING,
    Equations,
    largest_output,
    state_terms,
)
from sigmaloop.attacker.learners.prior import StatePrior
from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array, Mask, apply_each
from sigmaloop.base.stacks import frobenius, inverse, triangle
from sigmaloop.spec.model import Model

# The prior on each unknown is this many times its usual size: too wide to bias an estimate.
PRIOR_WIDTH = 1e3


@dataclass(frozen=True)
class LeakFit:
    """The posterior θ = mean + root·N(0, I) of an epoch's unknowns."""

    prediction: Array  # x⁻ of the next step = prediction·(θ, 1)
    mean: Array
    root: Array
    determined: Mask  # the data, not the prior, fix every entry of Σ⁻¹
    consistent: Mask  # rounding and the watermark explain the misfit
    checked: Mask  # there were more equations than unknowns, so a wrong model would show
    inflation: Array  # the factor on `root` that the misfit calls for

    def replaced(self, where: Mask, other: Self) -> Self:
        """This fit, with another put in for some trials."""
        fields = {
            name: np.where(where, theirs.T, getattr(self, name).T).T
            for name, theirs in vars(other).items()
        }
        return replace(self, **fields)


def solve(
    model: Model, equations: Equations, informed: Mask, basis: Array | None = None
) -> LeakFit:
    """Least squares under a wide prior, which keeps what the data leave open marked as open.

    A `basis`, (p², k) or one a trial, confines Σ⁻¹ to its columns, with weights of order one.
    """
    n, rows = model.n, equations.rows
    signal_growth = equations.signal_growth[:, None]
    if basis is None:
        output = signal_growth * largest_output(model)
        packet = np.where(equations.packet_peak > 0, equations.packet_peak, output)
        code_size = np.tile(output / packet, model.p)
    else:
        confined = stacks.product(rows[..., n:-1], basis)
        rows = stacks.join([rows[..., :n], confined, rows[..., -1:]], axis=2)
        code_size = np.ones(1)
    trials, _, width = rows.shape
    size = width - 1
    prior = stacks.zeros(trials, width) + 1
    prior[:, :n] = np.where(informed[:, None], 1, signal_growth)
    prior[:, n:size] = PRIOR_WIDTH * code_size

    prior_rows = np.broadcast_to(np.eye(size, width), (trials, size, width))
    factor = triangle(stacks.join([rows * prior[:, None], prior_rows], axis=1))
    root = stacks.inverse_triangle(factor[:, :size, :size])
    # Multiplying by `root` instead would lose the exact directions in the rounding of the open.
    mean = stacks.zeros(trials, size)
    for row in reversed(range(size)):
        rest = factor[:, row, size] + np.einsum("ti,ti->t", factor[:, row, :size], mean)
        mean[:, row] = -rest / factor[:, row, row]

    # A packet lost where the attacker cannot see it leaves a misfit. The noise is then estimated
    # from the spare equations, and Student's t has no variance with fewer than three.
    misfit = factor[:, size, size] ** 2
    spare = np.maximum(equations.count - size + frobenius(root) ** 2, 0)
    consistent = misfit < 2 * spare + 30
    inflation = np.where(consistent, 1, np.sqrt(misfit / np.maximum(spare - 2.5, 0)))
    determined = frobenius(root[:, n:]) < 1 / PRIOR_WIDTH
    mean, root = prior[:, :size] * mean, prior[:, :size, None] * root
    if basis is not None:
        mean = stacks.join([mean[:, :n, None], stacks.product(basis, mean[:, n:, None])], 1)[..., 0]
        narrow, root = root, stacks.zeros(trials, mean.shape[1], mean.shape[1])
        root[:, :n, :size], root[:, n:, :size] = narrow[:, :n], stacks.product(basis, narrow[:, n:])
    checked = spare > 0.01  # refining a state that is already sharp uses up part of an equation
    return LeakFit(equations.prediction, mean, root, determined, consistent, checked, inflation)


def read_code(model: Model, fit: LeakFit) -> tuple[Array, Array]:
    """Σ̂ and its standard error, inf if it is open. An error ΔW in Σ⁻¹ gives Σ⁻¹Σ̂ − I = −ΔW Σ̂."""
    trials, n, p = len(fit.mean), model.n, model.p
    sigma = inverse(fit.mean[:, n:].reshape(trials, p, p))
    unit = np.sqrt(np.diag(model.S))
    # Each column of the root is one ΔW, whose rows are taken in turn.
    rows = (fit.root[:, n + row * p : n + (row + 1) * p].mT / unit[row] for row in range(p))
    error = np.sqrt(sum(frobenius(stacks.product(each, sigma * unit)) ** 2 for each in rows))
    return sigma, np.where(fit.determined, fit.inflation * error, np.inf)


def next_state(model: Model, fit: LeakFit) -> StatePrior:
    """The belief about the filter after the epoch. One that the data contradict is dropped."""
    slopes, offset = fit.prediction[:, :, :-1], fit.prediction[:, :, -1]
    mean = offset + apply_each(slopes, fit.mean)
    spread = stacks.join([stacks.product(slopes, fit.root), _rounding(model, mean)], axis=2)
    root = triangle(spread.mT).mT
    return StatePrior.wide(model, len(mean), PRIOR_WIDTH).replaced(fit.consistent, mean, root)


def state_at_step_zero(model: Model, trials: int) -> StatePrior:
    """The filter's first estimate is part of the public model."""
    mean = np.tile(model.first_estimate, (trials, 1))
    return StatePrior(mean, _rounding(model, mean), np.ones(trials, np.bool_))


def _rounding(model: Model, state: Array) -> Array:
    root: Array = ROUNDING * (np.abs(state) + state_terms(model))[:, :, None] * np.eye(model.n)
    return root
