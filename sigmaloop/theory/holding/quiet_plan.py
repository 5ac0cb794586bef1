"""The `zero-alarm` attack of one who holds only some outputs, and cannot see the noise.

It cannot stop the honest outputs from alarming, so it aims for no more alarms than with no attack.
It adds a sequence that is planned to change the residual by little, and cuts its own part of the
residual short whenever that, as far as it can tell, would alarm.
"""

import numpy as np
from scipy import linalg, optimize, special

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.model import Model
from sigmaloop.theory.equations import symmetric
from sigmaloop.theory.feedback import as_estimate_feedback
from sigmaloop.theory.holding.certificate import certify, injections
from sigmaloop.theory.holding.loop import HeldLoop, held_loop

_PLANNED_SHARE = 0.7  # of the room for a change; the noise and the cuts take up the rest
_SETTLING = 2000  # steps of the covariance, at most


def quiet_plan(
    model: Model, outputs: tuple[int, ...], read: Mask, state: int, steps: int, threshold: float
) -> dict[str, Array]:
    """What `Shadow` needs, and the `rows` that raise the state. `read` marks what it can decode."""
    loop = held_loop(model, outputs)
    order, honest = np.argsort(loop.held, kind="stable"), model.p - len(outputs)
    root = np.linalg.cholesky(model.S[np.ix_(order, order)])[np.argsort(order)]
    whiten, (gain, doubt) = np.linalg.inv(root), _shadow_filter(model, read)
    unknown, parts = whiten @ doubt @ whiten.T, (slice(honest), slice(honest, None))
    rate = np.clip(special.chdtrc(model.p, threshold), 1e-12, 0.5)
    radii = np.array([_radius(unknown, part, threshold, rate) for part in parts])
    # Nothing that it knows can change the noise of the honest outputs.
    noisy = _radius(np.eye(honest), parts[0], threshold, rate)
    room = _PLANNED_SHARE * np.repeat([min(noisy, radii[0]), radii[1]], [honest, len(outputs)])
    rows = _planned(model, loop, state, steps, root * room**2 @ root.T)
    return {"rows": rows, "gain": gain, "root": root, "radii": radii, "read": read.astype(float)}


def _planned(model: Model, loop: HeldLoop, state: int, steps: int, ellipsoid: Array) -> Array:
    best = certify(model, loop, np.eye(len(loop.F))[[state]], steps, ellipsoid)
    with np.errstate(all="ignore"):
        rows = injections(loop, best.residuals[:, 0])
    return rows if best.attained[0] > 0 else np.full_like(rows, np.nan)


def _shadow_filter(model: Model, read: Mask) -> tuple[Array, Array]:
    """The steady gain on (x, x⁻, v) of the outputs read, and the doubt that is left of z."""
    loop, n, p = as_estimate_feedback(model), model.n, model.p
    residual = np.hstack([model.C, -loop.C, np.eye(p)])
    estimate = np.eye(loop.n, n + loop.n + p, n) + loop.K @ residual
    by_command = np.vstack([model.B, loop.B, np.zeros((p, model.m))])
    onward = by_command @ loop.L @ estimate
    onward[:n, :n] += model.A
    onward[n:-p] += loop.A @ estimate
    noise = linalg.block_diag(model.Q, np.zeros((loop.n,) * 2), model.R)
    noise += by_command @ model.watermark @ by_command.T
    shown = np.hstack([model.C, 0 * loop.C, np.eye(p)])[read]
    P, last = linalg.block_diag(model.P, np.zeros((loop.n,) * 2), model.R), np.zeros(())
    for _ in range(_SETTLING):
        gain = np.linalg.solve(shown @ P @ shown.T, shown @ P).T
        after = symmetric(P - gain @ shown @ P)
        if np.allclose(gain, last, rtol=1e-9, atol=0):
            break
        P, last = onward @ after @ onward.T + noise, gain
    return gain, residual @ after @ residual.T


def _radius(unknown: Array, part: slice, threshold: float, rate: float) -> float:
    """How long a known whitened residual may be, in `part`, for alarms to keep to that rate."""
    axis = np.zeros(len(unknown))
    axis[part] = np.linalg.eigh(unknown[part, part])[1][:, -1]
    powers = [np.linalg.matrix_power(unknown, k) for k in range(4)]

    def excess(length: float) -> float:
        """By the χ² with the same first three cumulants."""
        first, second, third = (
            np.trace(powers[k]) + k * length**2 * axis @ powers[k - 1] @ axis for k in (1, 2, 3)
        )
        if second < 1e-9 or third <= 0:
            return float(first > threshold) - rate
        degrees = second**3 / third**2
        level = degrees + (threshold - first) * np.sqrt(degrees / second)
        return float(special.chdtrc(degrees, max(level, 0)) - rate)

    least = 0.01  # with no room at all, nothing could be planned
    if excess(least) >= 0:
        return least
    return float(optimize.bisect(excess, least, 2 * np.sqrt(threshold) + 10, xtol=1e-9))
