"""How far an attacker who chooses the residual can move each state, with no χ² alarm.

Any z with zᵀS⁻¹z ≤ τ passes. With ξ = (x, x⁻), the mean obeys ξ⁺ = F ξ + G z, where

    F = [A  BL; 0  A+BL],    G = [BLK; (A+BL)K],

so after N attacked steps state i is at most √τ · Σ_{k<N} ‖row i of Fᵏ G S^½‖ from where it would
be. Residuals along those rows attain that. A plant with no input cannot be moved, so there the
error x − x̂ takes the state's place, with F = A and G = −K.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Counts
from sigmaloop.spec.model import Model
from sigmaloop.theory.feedback import as_estimate_feedback

_BLOCK = 512  # steps
_NUMBERS_A_BLOCK = 2**24
_RANGE = 1e60  # within a block, responses grow or shrink by less than this


class Reach(NamedTuple):
    furthest: Array  # an entry a state; inf past the largest float
    steps_to: Array  # the attacked steps until it has covered its distance; inf: not in time


def reach(model: Model, threshold: float, steps: int, distances: Array) -> Reach:
    """The reach after `steps` attacked steps, and when it first covers each state's distance."""
    furthest, steps_to, done = np.zeros(model.n), np.full(model.n, np.inf), 0
    with np.errstate(over="ignore", invalid="ignore"):
        for block in _responses(model, np.arange(model.n), steps, rescale=False):
            terms = np.nan_to_num(_lengths(block), nan=np.inf, posinf=np.inf)
            sums = furthest + np.sqrt(threshold) * terms.cumsum(axis=0)
            covered = (sums >= distances) & np.isfinite(distances)
            first = np.where(covered.any(axis=0), done + 1 + covered.argmax(axis=0), np.inf)
            furthest, steps_to, done = sums[-1], np.minimum(steps_to, first), done + len(block)
    return Reach(furthest, steps_to)


def worst_residuals(model: Model, state: int, steps: int) -> Array:
    """Row k is the z with zᵀS⁻¹z = 1 that raises the state most when k attacked steps follow it."""
    rows = np.concatenate(list(_responses(model, np.array([state]), steps, rescale=True)))[:, 0]
    rows[~rows.any(axis=1), 0] = 1  # this residual comes too late to matter, so any will do
    residuals: Array = rows / _lengths(rows)[:, None] @ np.linalg.cholesky(model.S).T
    return residuals


def _responses(model: Model, states: Counts, steps: int, *, rescale: bool) -> Iterator[Array]:
    """Blocks of those rows of Fᵏ G S^½, shaped (k, states, p). `rescale` keeps directions alone.

    Each state's row is carried on by itself, so one that overflows spoils no other.
    """
    F, G = attacked_loop(model)
    powers = [G @ np.linalg.cholesky(model.S)]
    most, size = min(steps, _BLOCK, _NUMBERS_A_BLOCK // G.size), np.abs(powers[0]).max()
    while len(powers) < most and size / _RANGE < np.abs(powers[-1]).max() < size * _RANGE:
        powers.append(F @ powers[-1])
    stacked, rows = np.array(powers), np.eye(len(F))[states]
    leap = np.linalg.matrix_power(F, len(powers) if steps > len(powers) else 0)
    for first in range(0, steps, len(powers)):
        yield rows @ stacked[: steps - first]
        rows = rows @ leap
        if rescale:
            rows /= np.abs(rows).max() or 1


def attacked_loop(model: Model) -> tuple[Array, Array]:
    if not model.m:
        return model.A, -model.K
    loop = as_estimate_feedback(model)
    BL, believed = model.B @ loop.L, loop.A + loop.B @ loop.L
    F = np.block([[model.A, BL], [np.zeros((loop.n, model.n)), believed]])
    return F, np.vstack([BL @ loop.K, believed @ loop.K])


def _lengths(vectors: Array) -> Array:
    """Along the last axis, without the overflow of a sum of squares."""
    lengths: Array = np.hypot.reduce(np.abs(vectors), axis=-1)
    return lengths
