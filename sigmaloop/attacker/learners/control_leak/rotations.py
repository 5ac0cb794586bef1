"""The leaked equations when Σ is known to be a product of plane rotations."""

from dataclasses import replace

import numpy as np

from sigmaloop.attacker.learners.control_leak.equations import ROUNDING, Equations
from sigmaloop.attacker.learners.control_leak.fit import LeakFit, solve
from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.base.stacks import is_finite, or_identity
from sigmaloop.spec.model import Model

PLAUSIBLE = 8.0  # standard errors
NEAR = 0.01  # within this distance of a point, the unit circle is treated as its tangent
# Two channels are taken as a pair only if chance could not make their lengths agree this closely.
PAIRING_PRECISION = 1e-7

# Σ⁻¹ = [cos −sin; sin cos], read row by row.
_PLANE = np.array([[1.0, 0], [0, -1], [0, 1], [1, 0]])


def solve_angle(model: Model, equations: Equations, informed: Mask) -> LeakFit:
    """p = 2: linear in (cos, sin), with cos² + sin² = 1 as one more equation where it is usable."""
    fit = solve(model, equations, informed, _PLANE)
    entries = slice(model.n, model.n + 3, 2)  # the first column of Σ⁻¹
    point, doubt, impossible = _point_on_circle(fit.mean[:, entries], fit.root[:, entries])
    if (usable := fit.consistent & (doubt < NEAR)).any():
        tangent = stacks.zeros(len(point), 1, equations.rows.shape[2])
        tangent[:, 0, entries], tangent[:, 0, -1] = point, -1
        tangent /= (ROUNDING + PLAUSIBLE * doubt**2)[:, None, None]
        rows = stacks.join([equations.rows, tangent], axis=1)
        more = replace(equations, rows=rows, count=equations.count + 1)
        fit = fit.replaced(usable, solve(model, more, informed, _PLANE))
    return replace(fit, consistent=fit.consistent & ~impossible)


def _point_on_circle(mean: Array, root: Array) -> tuple[Array, Array, Mask]:
    """The one (cos, sin) that a Gaussian allows, its error (inf: several), and whether none is.

    One equation short, the Gaussian is a line, which meets the circle twice. Algorithm 1 turns by
    at most a right angle either way, so a crossing with cos < 0 is ruled out.
    """
    along, length, width = _ellipse(or_identity(root, is_finite(root)))
    position = np.vecdot(mean, along)
    foot = mean - position[:, None] * along
    distance = np.linalg.norm(foot, axis=1)
    half_chord = np.sqrt(1 - distance**2)
    slip = width / half_chord
    positions = np.stack([half_chord, -half_chord])
    crossings = foot + positions[:, :, None] * along
    allowed = np.abs(positions - position) < PLAUSIBLE * (length + slip)
    allowed &= crossings[:, :, 0] > -PLAUSIBLE * slip
    crossing = np.where(allowed[0, :, None], crossings[0], crossings[1])
    sharp = PLAUSIBLE * slip < NEAR * half_chord  # a grazing line fixes neither crossing
    doubt = np.where(sharp & (allowed.sum(axis=0) == 1), slip, np.inf)

    located = length < NEAR
    nearest = mean / np.linalg.norm(mean, axis=1, keepdims=True)
    impossible = (distance > 1 + PLAUSIBLE * width) | (sharp & ~allowed.any(axis=0))
    point = np.where(located[:, None], nearest, crossing)
    return point, np.where(located, length, doubt), impossible & ~located


def _ellipse(root: Array) -> tuple[Array, Array, Array]:
    """The long axis and both singular values of each matrix of two rows."""
    (a, b), (_, d) = stacks.triangle(root.mT).transpose(1, 2, 0)
    length = (np.hypot(a + d, b) + np.hypot(a - d, b)) / 2
    angle = np.arctan2(2 * a * b, a * a - b * b - d * d) / 2
    return np.array([np.cos(angle), np.sin(angle)]).T, length, abs(a * d) / length


def solve_pairs(model: Model, equations: Equations, informed: Mask, packet: Array) -> LeakFit:
    """p > 2: one sweep of Algorithm 1 turns disjoint pairs of channels, and keeps their lengths.

    So one packet whose decoded value has leaked shows the pairs, and leaves p unknowns. Any other
    rotation shows no pairs, and is solved as a general matrix.
    """
    fit = solve(model, equations, informed)
    trials, n, p = len(packet), model.n, model.p
    decoded = np.vecdot(fit.mean[:, n:].reshape(trials, p, p), packet[:, None])
    deviations = np.einsum("tija,tj->tia", fit.root[:, n:].reshape(trials, p, p, -1), packet)
    partners, paired = _partners(packet, decoded, np.linalg.norm(deviations, axis=2))
    if not (paired := paired & fit.consistent & ~fit.determined).any():
        return fit
    narrow = solve(model, equations, informed, _pair_basis(partners))
    return fit.replaced(paired & narrow.consistent, replace(narrow, checked=paired))


def _partners(packet: Array, decoded: Array, error: Array) -> tuple[Counts, Mask]:
    """Each channel's partner (itself, if it is not turned), and whether each has exactly one."""
    size = np.hypot(packet, decoded)
    gain, slack = decoded**2 - packet**2, 2 * PLAUSIBLE * size * (error + ROUNDING * size)
    matches = np.abs(gain[:, :, None] + gain[:, None]) < slack[:, :, None] + slack[:, None]
    still = np.diagonal(matches, axis1=1, axis2=2)
    matches = np.where(
        still[:, :, None] | still[:, None], np.eye(size.shape[1], dtype=bool), matches
    )
    precise = error < PAIRING_PRECISION * np.median(size, axis=1, keepdims=True)
    clear = precise & (matches.sum(axis=2) == 1)
    return matches.argmax(axis=2), np.asarray(clear.all(axis=1))


def _pair_basis(partners: Counts) -> Array:
    """Column i weighs the pair's cosine if i is its first channel, and its sine if the second."""
    trials, p = partners.shape
    trial, channel = np.indices((trials, p))
    first, second = np.minimum(channel, partners), np.maximum(channel, partners)
    basis = np.zeros((trials, p, p, p))
    basis[trial, channel, partners, second] = np.sign(channel - partners)
    basis[trial, channel, channel, first] = 1
    return basis.reshape(trials, p * p, p)
