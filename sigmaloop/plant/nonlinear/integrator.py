"""Cox and Matthews's exponential Runge–Kutta method of order 4, in equal substeps.

It takes the linearisation exactly and only the remainder by Runge–Kutta, so a fast valve in a slow
process needs no short steps. Nothing adapts while it runs, so no trial depends on another.
"""

from collections.abc import Callable

import numpy as np

from sigmaloop.base.arrays import Array, SignalMap, apply
from sigmaloop.spec.physics import Integrator

Rate = Callable[[Array, Array], Array]


def integrator_for(jacobian: Array, dt: float, substeps: int) -> Integrator:
    h = dt / substeps
    first, second, third = _phi(h * jacobian)
    return Integrator(
        substeps, jacobian, half=h / 2 * _phi(h / 2 * jacobian)[0], whole=h * first,
        middle=h * (2 * second - 4 * third), last=h * (4 * third - second),
    )  # fmt: skip


def integrate(method: Integrator, f: Rate, bounded: SignalMap, x: Array, u: Array) -> Array:
    """x after one sample time under a constant u. `f` sees no state beyond its bounds."""
    for _ in range(method.substeps):
        x = _substep(method, f, bounded, bounded(x), u)
    return bounded(x)


def _substep(method: Integrator, f: Rate, bounded: SignalMap, x: Array, u: Array) -> Array:
    rate = f(x, u)

    def remainder(move: Array) -> Array:
        """What the linearisation misses of the change in the rate."""
        missed = f(bounded(x + move), u) - rate
        missed -= apply(method.jacobian, move)
        return missed

    halfway, linear = apply(method.half, rate), apply(method.whole, rate)
    first = remainder(halfway)
    second = remainder(halfway + apply(method.half, first))
    last = remainder(linear + 2 * apply(method.half, second))
    linear += apply(method.middle, first + second)
    linear += apply(method.last, last)
    return x + linear


def _phi(matrix: Array) -> list[Array]:
    """φ₁, φ₂ and φ₃, where φₖ(M) = Σⱼ Mʲ/(j + k)!, as blocks of one larger exponential."""
    from scipy.linalg import expm  # SciPy stays out of the nodes

    n = len(matrix)
    chain = np.eye(4 * n, k=n)
    chain[:n, :n] = matrix
    return [np.ascontiguousarray(block) for block in np.hsplit(expm(chain)[:n, n:], 3)]
