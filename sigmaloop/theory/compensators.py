"""Designing controllers that have a state: integral action, and PI loops."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.spec.control import Compensator
from sigmaloop.theory.equations import solve_riccati

_UNWINDING = 0.5  # the share of what the limits cut off that leaves the integrals in one step


class PiLoop(NamedTuple):
    output: int
    input: int
    kp: float
    ki: float  # for each unit of time
    kd: float | None = None
    filter_time: float | None = None


def integral_action(
    A: Array, B: Array, C: Array, dt: float, *, state_weight: Array, input_weight: Array,
    integral_weight: Array,
) -> tuple[Array, Compensator]:  # fmt: skip
    """The LQR of x and of c⁺ = c + dt·e, with an integral for each output that has a weight."""
    (n, m), held = B.shape, np.flatnonzero(integral_weight)
    if len(held) > m:
        raise InputError(
            "",
            f"{m} input{'s' * (m > 1)} cannot hold {len(held)} outputs; give a weight for each "
            "output, with 0 for those to leave free.",
        )
    G, F = dt * np.eye(len(C))[held], np.eye(len(held))
    solution = solve_riccati(
        np.block([[A, np.zeros((n, len(F)))], [-G @ C, F]]),
        np.pad(B, [(0, len(F)), (0, 0)]),
        linalg.block_diag(state_weight, np.diag(integral_weight[held])),
        input_weight,
    )
    if solution is None:
        raise InputError(
            "",
            "no controller holds these outputs against a constant load, as when one of them is "
            "a rate, or the plant has no stable LQR; give that output the weight 0.",
        )
    L, H = np.hsplit(solution[1], [n])
    # Weighted as the inputs are priced, so that their units do not matter.
    price = np.sqrt(np.where(np.diag(input_weight) > 0, np.diag(input_weight), 1))
    W = _UNWINDING * np.linalg.pinv(H * price[:, None]) * price
    return L, Compensator(F, G, H, np.zeros((m, len(C))), W)


def pi_loops(loops: Sequence[PiLoop], m: int, p: int, dt: float) -> Compensator:
    """Each adds kp·e + c to its input, with c⁺ = c + ki·dt·e.

    While that input is at a limit, c tends to what holds it just there, in the integral time kp/ki.
    """
    integrating = [loop for loop in loops if loop.ki]
    q = len(integrating)
    G, H, D, W = np.zeros((q, p)), np.zeros((m, q)), np.zeros((m, p)), np.zeros((q, m))
    for loop in loops:
        D[loop.input, loop.output] += loop.kp
    for index, loop in enumerate(integrating):
        G[index, loop.output], H[loop.input, index] = loop.ki * dt, 1
        W[index, loop.input] = min(abs(loop.ki * dt / loop.kp), 1) if loop.kp else 1
    own = Compensator(np.eye(q), G, H, D, W / np.maximum(H.sum(axis=1), 1))
    for loop in loops:
        own = _with_derivative(own, loop, dt) if loop.kd else own
    return own


def _with_derivative(own: Compensator, loop: PiLoop, dt: float) -> Compensator:
    """Adds kd·s/(T s + 1) by backward differences. The new state is the last filtered error."""
    assert loop.kd
    usual = abs(loop.kd / loop.kp) / 10 if loop.kp else dt
    lag = (usual if loop.filter_time is None else loop.filter_time) + dt
    F, D = np.pad(own.F, (0, 1)), own.D.copy()
    G, H, W = np.pad(own.G, [(0, 1), (0, 0)]), np.pad(own.H, [(0, 0), (0, 1)]), own.W
    F[-1, -1], G[-1, loop.output], H[loop.input, -1] = 1 - dt / lag, dt / lag, -loop.kd / lag
    D[loop.input, loop.output] += loop.kd / lag
    return Compensator(F, G, H, D, np.pad(W, [(0, 1), (0, 0)]))
