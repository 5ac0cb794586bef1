"""Algorithm 1: a coding matrix as a product of Givens rotations, and the plan that certifies it.

The paper holds that every product works. Some have margin 0 and many have little, so a public
search decides which outputs to rotate, how often, and what margin a secret draw must reach.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.theory.margin import ROUNDING, Subspace, fixed_code_exists, rotation_margins

GOOD_MARGIN = 0.2  # never ask for more: a narrow choice of matrices is easier to guess
PASSING_SHARE = 0.25  # of the public search's draws, at least this share reach `min_margin`
WEAK_MARGIN = 0.01


@dataclass(frozen=True, eq=False)
class GivensPlan:
    """Public, and the same at both ends of the link."""

    support: list[int]  # the outputs that each sweep rotates, counted from 0
    sweeps: int
    draws: int  # uniforms needed for one matrix
    min_margin: float  # a draw below this is redrawn
    fallback: Array  # the best matrix of the public search
    warning: str | None


def givens_products(uniforms: Array, p: int, support: Sequence[int], sweeps: int) -> Array:
    """Σ = G₁ G₂ … G_r for each row of `uniforms`, which lie in [0, 1). Shape (N, p, p).

    A row is read from left to right, three numbers a rotation. Indices count from 0.

        Σ = I
        repeat `sweeps` times:
            pool = support
            while pool is not empty:
                a, b, c = the next three uniforms
                i = take(a)
                if pool is not empty:  j = take(b)
                else:                  j = ⌊b·(p − 1)⌋, plus 1 if that is ≥ i
                θ = (1 − c)·(π/2)
                columns i, j of Σ = cos θ·Σ_i + sin θ·Σ_j,  cos θ·Σ_j − sin θ·Σ_i

        take(u):  k = ⌊u·len(pool)⌋; the result is pool[k];
                  pool[k] = the last of pool, which is then dropped

    With p = 1 there is no plane to rotate: Σ = [1], and no uniform is read.
    """
    count, draws = uniforms.shape
    if draws != (needed := _draws(p, support, sweeps)):
        raise ValueError(f"each matrix needs {needed} uniforms, not {draws}")
    if p == 2 and draws == 3:
        return _plane_rotations(uniforms, support)
    # columns[t, i] is column i of trial t's matrix, so that a rotation moves contiguous memory.
    columns = np.tile(np.eye(p), (count, 1, 1))
    trial = np.arange(count)
    triples = iter(uniforms.T.reshape(draws // 3, 3, count))
    for _ in range(sweeps if p > 1 else 0):
        pool = np.tile(np.array(support), (count, 1))
        for size in range(len(support), 0, -2):
            a, b, c = next(triples)
            k = (a * size).astype(np.intp)
            i = pool[trial, k]
            pool[trial, k] = pool[:, size - 1]
            if size > 1:
                k = (b * (size - 1)).astype(np.intp)
                j = pool[trial, k]
                pool[trial, k] = pool[:, size - 2]
            else:
                j = (b * (p - 1)).astype(np.intp)
                j += j >= i
            cos, sin = _cos_sin(c[:, None])
            first, second = columns[trial, i], columns[trial, j]
            columns[trial, i] = cos * first + sin * second
            columns[trial, j] = cos * second - sin * first
    return np.asfortranarray(columns.transpose(0, 2, 1))


def plan_givens(subspaces: Sequence[Subspace], p: int) -> GivensPlan:
    """The simplest form of Algorithm 1 that protects the modes with these output subspaces.

    The paper's form comes first: one sweep over the outputs in which some mode shows. A wider
    one (all outputs, then 2, 4 or 8 sweeps) is taken only if it certifies over twice the margin.
    """
    if not subspaces or not fixed_code_exists(subspaces, p):
        return _search(subspaces, p, list(range(p)), 1)
    plans = []
    for support, sweeps in _forms(subspaces, p):
        plans.append(_search(subspaces, p, support, sweeps))
        if 2 * plans[-1].min_margin >= GOOD_MARGIN and len(plans) == 1:
            break
        if plans[-1].min_margin == GOOD_MARGIN:
            break
    best = max(plan.min_margin for plan in plans)
    return next(plan for plan in plans if 2 * plan.min_margin >= best)


def public_uniforms(label: str, rows: int, columns: int) -> Array:
    """Uniforms in [0, 1) that anyone can recompute; NumPy's streams may change between releases."""
    stream = hashlib.shake_256(f"sigmaloop {label}".encode()).digest(8 * rows * columns)
    words = np.frombuffer(stream, "<u8").reshape(rows, columns)
    uniforms: Array = (words >> np.uint64(11)) * 2.0**-53
    return uniforms


def _draws(p: int, support: Sequence[int], sweeps: int) -> int:
    return 3 * ((len(support) + 1) // 2) * sweeps if p > 1 else 0


def _cos_sin(uniform: Array) -> tuple[Array, Array]:
    angle = (1 - uniform) * (np.pi / 2)
    return np.cos(angle), np.sin(angle)


def _plane_rotations(uniforms: Array, support: Sequence[int]) -> Array:
    """One rotation at p = 2, where the choice of plane only sets the direction."""
    cos, sin = _cos_sin(uniforms[:, 2])
    sin *= np.where(uniforms[:, 0] < 0.5, 1 - 2 * support[0], 1 - 2 * support[-1])
    rotations = np.empty((len(uniforms), 2, 2), order="F")
    rotations[:, 0, 0] = rotations[:, 1, 1] = cos
    rotations[:, 1, 0] = sin
    rotations[:, 0, 1] = -sin
    return rotations


def _forms(subspaces: Sequence[Subspace], p: int) -> Iterator[tuple[list[int], int]]:
    shows = np.abs(np.hstack(subspaces)).max(axis=1) > ROUNDING
    if not shows.all():
        yield np.flatnonzero(shows).tolist(), 1
    # Rotations of one plane add up to another, so more sweeps gain nothing at p = 2.
    for sweeps in (1, 2, 4, 8) if p > 2 else (1,):
        yield list(range(p)), sweeps


def _search(subspaces: Sequence[Subspace], p: int, support: list[int], sweeps: int) -> GivensPlan:
    draws = _draws(p, support, sweeps)
    count = int(np.clip(2**21 // p**2, 32, 1024))
    products = givens_products(public_uniforms("givens", count, draws), p, support, sweeps)
    margins = rotation_margins(np.ascontiguousarray(products), subspaces)
    best = float(margins.max())
    reached = min(GOOD_MARGIN, best / 2, float(np.quantile(margins, 1 - PASSING_SHARE)))
    min_margin = _round_down(reached) if subspaces else 0.0
    fallback = products[np.argmax(margins >= best * (1 - 1e-9))].copy()
    return GivensPlan(support, sweeps, draws, min_margin, fallback, _warning(subspaces, p, best))


def _round_down(value: float) -> float:
    """To two digits, so that the last bits of one machine's search do not reach the plan."""
    if value <= 0:
        return 0.0
    exponent = int(np.floor(np.log10(value))) - 1
    return float(f"{int(value / 10.0**exponent + 1e-9)}e{exponent}")


def _warning(subspaces: Sequence[Subspace], p: int, best: float) -> str | None:
    cure = 'use coding.kind = "keyed"'
    if p == 1:
        return f"A single output has no plane to rotate, so this code changes nothing; {cure}."
    if any(W.shape[1] == 0 for W in subspaces):
        return "An unstable mode shows in no output, so no code can protect it; add a sensor."
    if not fixed_code_exists(subspaces, p):
        widest = max(W.shape[1] for W in subspaces)
        return (
            f"An unstable mode fills {widest} of the {p} output directions, more than half, so "
            f"every fixed matrix leaves some attack on it stealthy; {cure}."
        )
    other = "or a designed fixed matrix, which need not be a rotation"
    if best == 0:
        return (
            "An unstable oscillation traces a circle in the outputs, and a rotation only shifts "
            f"its phase, so no Givens product exposes an attack on it; {cure}, {other}."
        )
    if best < WEAK_MARGIN:
        return (
            f"The best Givens product found has a margin of only {best:.2g}, so an attack is "
            f"exposed late; {cure}, {other}."
        )
    return None
