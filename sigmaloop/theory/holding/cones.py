"""Maximise Σₖ cₖ·zₖ over the z of a subspace with every ‖zₖ‖ ≤ 1, for many c at once.

Its dual is to minimise Σₖ ‖μₖ‖ over the μ that agree with c on the subspace. Both are solved by the
primal-dual interior-point method for second-order cones, with Nesterov and Todd's scaling and
Mehrotra's corrector. It takes some ten rounds, however many the steps.

A point of a cone is (t, x) with t ≥ ‖x‖, along the first axis. The primal points are (1, zₖ) and
the dual ones (tₖ, −μₖ).
"""

from collections.abc import Callable

import numpy as np

from sigmaloop.base.arrays import Array

GAP = 1e-5  # between the two values, as a share of them
_ROUNDS = 40
_TO_THE_EDGE = 0.99

LeastSquares = Callable[[Array, Array], Callable[[Array], Array]]  # as `Residuals.weighted`


def solve(least_squares: LeastSquares, c: Array) -> tuple[Array, Array]:
    """z and μ. They and c are (problems, steps, p), and the ‖cₖ‖ of each problem sum to about 1."""
    c = np.ascontiguousarray(np.moveaxis(c, -1, 0))
    primal = np.concatenate([np.ones_like(c[:1]), 0 * c])
    sizes = np.sqrt(_dot(c, c))
    dual = np.concatenate([[1.5 * sizes + sizes.mean(axis=1, keepdims=True) / 10], -c])
    open_ones = np.arange(c.shape[1])
    for _ in range(_ROUNDS):
        s, y, aim = primal[:, open_ones], dual[:, open_ones], c[:, open_ones]
        try:
            with np.errstate(all="ignore"):
                s, y = _round(least_squares, s, y, aim)
        except np.linalg.LinAlgError:
            break  # rounding has won, and the last points stand
        sound = np.isfinite(_dot(s, y).sum(axis=1))
        primal[:, open_ones[sound]], dual[:, open_ones[sound]] = s[:, sound], y[:, sound]
        upper, lower = np.sqrt(_dot(y[1:], y[1:])).sum(axis=1), _dot(aim, s[1:]).sum(axis=1)
        open_ones = open_ones[sound & (upper - lower > GAP * upper) & (upper > GAP**2)]
        if not len(open_ones):
            break
    return np.moveaxis(primal[1:], 0, -1), np.moveaxis(-dual[1:], 0, -1)


def _round(least_squares: LeastSquares, s: Array, y: Array, c: Array) -> tuple[Array, Array]:
    scaling = _Scaling(s, y)
    w, scaled = scaling.w, scaling.times(y)
    axes = np.moveaxis(np.sqrt(2) * w[1:] / scaling.size, 0, -1)
    fit = least_squares(scaling.size**-2, axes)

    def direction(wanted: Array) -> tuple[Array, Array, Array]:
        """Δs, and the scaled Δs and Δy, whose sum is `wanted`."""
        change = np.zeros_like(s)
        slopes = c + y[1:] + scaling.over(wanted)[1:]
        change[1:] = np.moveaxis(fit(np.moveaxis(slopes, 0, -1)), -1, 0)
        of_primal = scaling.over(change)
        return change, of_primal, wanted - of_primal

    _, ds, dy = direction(-scaled)
    length = np.minimum(1, np.minimum(_room(scaled, ds), _room(scaled, dy)))
    second_order = -_product(ds, dy)
    second_order[0] += (1 - length) ** 3 * _dot(s, y).mean(axis=1, keepdims=True)
    change, ds, dy = direction(_quotient(second_order, scaled) - scaled)
    along_s, along_y = (np.minimum(1, _TO_THE_EDGE * _room(scaled, each)) for each in (ds, dy))
    length = np.minimum(along_s, along_y)
    return s + length * change, y + length * scaling.over(dy)


class _Scaling:
    """The symmetric W for which W y = W⁻¹ s."""

    def __init__(self, s: Array, y: Array) -> None:
        of_s, of_y = np.sqrt(_determinant(s)), np.sqrt(_determinant(y))
        s, y = s / of_s, y / of_y
        twice = np.sqrt(2 * (1 + _dot(s, y)))
        y[1:] *= -1
        self.w, self.size = (s + y) / twice, np.sqrt(of_s / of_y)

    def times(self, x: Array) -> Array:
        return np.asarray(self._turned(x, 1) * self.size)

    def over(self, x: Array) -> Array:
        return np.asarray(self._turned(x, -1) / self.size)

    def _turned(self, x: Array, sign: int) -> Array:
        w, along = self.w, _dot(self.w[1:], x[1:])
        turned: Array = w * (sign * x[0] + along / (1 + w[0]))
        turned += x
        turned[0] = w[0] * x[0] + sign * along
        return turned


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("i...,i...->...", a, b))


def _determinant(x: Array) -> Array:
    return np.asarray(x[0] ** 2 - _dot(x[1:], x[1:]))


def _product(a: Array, b: Array) -> Array:
    """The cone's own, a ∘ b."""
    product: Array = a[0] * b + b[0] * a
    product[0] = _dot(a, b)
    return product


def _quotient(r: Array, x: Array) -> Array:
    """q with x ∘ q = r."""
    first = (x[0] * r[0] - _dot(x[1:], r[1:])) / _determinant(x)
    quotient: Array = (r - first * x) / x[0]
    quotient[0] = first
    return quotient


def _room(x: Array, change: Array) -> Array:
    """For each problem, the largest t for which x + t·change is in every cone."""
    a, b, c = _determinant(change), x[0] * change[0] - _dot(x[1:], change[1:]), _determinant(x)
    inverse = (np.sqrt(np.maximum(b * b - a * c, 0)) - b) / c
    return np.asarray(1 / inverse.max(axis=1, keepdims=True).clip(1e-300))
