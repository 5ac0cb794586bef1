"""The exact reach of an attacker who holds some outputs, with the multipliers that prove it."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.model import Model
from sigmaloop.theory.holding import cones
from sigmaloop.theory.holding.loop import HeldLoop, lengths
from sigmaloop.theory.holding.residuals import Residuals

_NUMBERS_AT_ONCE = 2**18  # in one signal of the solver, which then stays in the processor's cache
_MOST_WORK = 5 * 10**9  # multiplications in one of its rounds; past this, it is left out


class Certificate(NamedTuple):
    """For zᵀS⁻¹z ≤ 1. Sequences are (steps, rows, p), and begin with the attack's last step."""

    reach: Array  # no attack moves a row's signal further; inf past the largest float
    attained: Array  # `residuals` move it so far
    mu: Array
    corrections: Array  # what `HeldLoop.back` takes to give those
    residuals: Array


def certify(model: Model, loop: HeldLoop, rows: Array, steps: int, S: Array) -> Certificate:
    """`rows` pick signals out of ξ. `S` is the residual's covariance, or any other ellipsoid."""
    with np.errstate(all="ignore"):
        first = _multipliers(loop, rows, np.zeros((steps, len(rows), model.p)))
        corrections, residuals = np.zeros_like(first), np.zeros_like(first)
        if loop.held.any():
            residuals, best = _optimised(Residuals(model, loop, S, steps), first, S)
            corrections = _corrections(loop, rows, best)
        mu = _multipliers(loop, rows, corrections)
        reach, unaided = (_total(each, S) for each in (mu, first))
        if (worse := ~(reach < unaided)).any():
            mu[:, worse], corrections[:, worse], reach[worse] = first[:, worse], 0, unaided[worse]
        attained = np.nan_to_num(np.einsum("kri,kri->r", first, residuals), nan=0.0)
    return Certificate(reach, attained, mu, corrections, residuals)


def injections(loop: HeldLoop, residuals: Array) -> Array:
    """What is added to the outputs to cause one row's residuals. It begins with the first step."""
    xi, added = np.zeros(len(loop.F)), []
    for z in residuals[::-1]:
        added.append(np.where(loop.held, z - loop.H @ xi, 0))
        xi = loop.F @ xi + loop.G @ z + loop.observer @ (z - loop.H @ xi)
    return np.array(added)


def _total(mu: Array, S: Array) -> Array:
    return np.asarray(np.nan_to_num(lengths(mu, S).sum(axis=0), nan=np.inf, posinf=np.inf))


def _multipliers(loop: HeldLoop, rows: Array, corrections: Array) -> Array:
    mu, exposed = np.empty_like(corrections), loop.is_exposed(rows)
    for lag, correction in enumerate(corrections):
        mu[lag], _, rows = loop.back(rows, exposed, correction)
    return mu


def _corrections(loop: HeldLoop, rows: Array, mu: Array) -> Array:
    """Those that give about this μ. It goes through the honest loop, which forgets rounding."""
    corrections = np.empty_like(mu)
    for lag, each in enumerate(mu):
        nu = rows @ loop.G - each
        corrections[lag] = np.where(loop.held, 0, nu + rows @ loop.observer)
        rows = rows @ loop.F + nu @ loop.H
    return corrections


def _optimised(possible: Residuals, first: Array, S: Array) -> tuple[Array, Array]:
    """The best residuals and the best μ, from any μ that is a certificate."""
    sizes, root = _total(first, S), possible.root
    residuals, mu = np.zeros_like(first), first.copy()
    wanted = np.flatnonzero(np.isfinite(sizes) & (sizes > 0))
    if not len(wanted) or possible.work * len(wanted) > _MOST_WORK:
        return residuals, mu
    parts = min(-(-first[:, wanted].size // _NUMBERS_AT_ONCE), len(wanted))
    for part in np.array_split(wanted, parts):
        size = sizes[part, None]
        z, best = cones.solve(possible.weighted, (first[::-1, part] / size @ root).swapaxes(0, 1))
        residuals[::-1, part] = z.swapaxes(0, 1) @ root.T
        mu[::-1, part] = best.swapaxes(0, 1) @ np.linalg.inv(root) * size
    return residuals, mu
