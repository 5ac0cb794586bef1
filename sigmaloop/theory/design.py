"""The steady-state Kalman filter and LQR of a plant, or the reason why it has none."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
from scipy import linalg

from sigmaloop.base.arrays import Array, read_only, square_root
from sigmaloop.base.errors import InputError
from sigmaloop.base.subspaces import reachable_basis
from sigmaloop.display.progress import stage
from sigmaloop.spec.control import Compensator, Target
from sigmaloop.spec.model import Model, Spread
from sigmaloop.spec.operating_point import OperatingPoint
from sigmaloop.theory.equations import (
    STABLE_RADIUS,
    slowest_pole,
    solve_definite,
    solve_lyapunov,
    solve_riccati,
    symmetric,
)
from sigmaloop.theory.feedback import state_feedback_loop
from sigmaloop.theory.modes import Mode, describe, unstable_modes
from sigmaloop.theory.setpoint import Change, RestAt, equilibrium, schedule
from sigmaloop.theory.spectrum import RESOLUTION
from sigmaloop.theory.spread import spread

_STEADY = 1 + 1e-5  # the modulus of a mode on the unit circle; rounding splits a repeated one
_CONTROLLER_STATE = (
    " If it is the integral of a PI loop, it is the controller's own state and no part of the "
    "plant: take it out of A, and give the loop as controller.pi."
)
_BIAS_STATE = " If it is a bias or a disturbance, give your own controller.L."


def design(
    A: Array,
    B: Array,
    C: Array,
    Q: Array,
    R: Array,
    *,
    state_weight: Array,
    input_weight: Array,
    K: Array | None = None,
    L: Array | None = None,
    setpoint: Array | None = None,
    x0: Array | None = None,
    first_estimate: Array | None = None,
    u_min: Array | None = None,
    u_max: Array | None = None,
    watermark: Array | None = None,
    horizon: int = 1000,
    operating_point: OperatingPoint | None = None,
    compensator: Compensator | None = None,
    changes: Sequence[Change] = (),
    rest_at: RestAt | None = None,
) -> Model:
    """Design whichever of K and L is not given, and check that both are stable.

        P = A (I − K C) P (I − K C)ᵀ Aᵀ + A K R Kᵀ Aᵀ + Q,   S = C P Cᵀ + R,   K = P Cᵀ S⁻¹
        u = L x minimises Σ xᵀ·state_weight·x + uᵀ·input_weight·u

    Without `x0` the plant starts at the set-point's equilibrium, and without `first_estimate` the
    filter starts where the plant does. `horizon` is the length of the run, in steps. `rest_at`
    finds a set-point's equilibrium, where these matrices only approximate the plant.
    """
    n, m = B.shape
    optimal_filter = K is None
    stage("the filter (1 of 3)")
    P = _optimal_covariance(A, C, Q, R) if K is None else _own_covariance(A, C, Q, R, K)
    S = symmetric(C @ P @ C.T + R)
    if not _is_definite(S):
        raise _exact_sensors()
    if K is None:
        K = solve_definite(S, C @ P).T
    stage("the controller (2 of 3)")
    if m == 0:
        L = np.zeros((0, n))
    elif compensator:
        L = np.zeros((m, n)) if L is None else L
        _check_compensator(A, B, C, L, compensator)
    elif L is None:
        L = _regulator(A, B, state_weight, input_weight)
    else:
        _check_regulator(A, B, L)

    stage("the loop's normal motion (3 of 3)")
    u_min = np.full(m, -np.inf) if u_min is None else u_min
    u_max = np.full(m, np.inf) if u_max is None else u_max
    point = operating_point or OperatingPoint(np.zeros(n), np.zeros(m), np.zeros(len(C)))
    x_target, u_target = point.x, point.u
    rest_at = rest_at or (lambda y: equilibrium(A, B, C, y, input_weight, u_min, u_max, point))
    if setpoint is not None:
        x_target, u_target = rest_at(setpoint)
    elif operating_point and ((u_target < u_min) | (u_target > u_max)).any():
        raise InputError(
            "plant.operating_point.u",
            "it lies outside the actuator's limits, which are absolute values too.",
        )
    x0 = x_target if x0 is None else x0
    none = np.zeros(0)
    model = Model(
        A=A,
        B=B,
        C=C,
        Q=Q,
        R=R,
        K=K,
        P=P,
        S=S,
        L=L,
        optimal_filter=optimal_filter,
        state_weight=state_weight,
        input_weight=input_weight,
        x_target=x_target,
        u_target=u_target,
        u_min=u_min,
        u_max=u_max,
        watermark=np.zeros((m, m)) if watermark is None else watermark,
        first_estimate=x0 if first_estimate is None else first_estimate,
        spread=Spread(none, none, none, none, none, none, none),
    )
    if operating_point:
        drift = point.x - A @ point.x - B @ point.u
        model = replace(model, drift=drift, output_offset=point.y - C @ point.x)
    if compensator or changes or (operating_point and setpoint is not None):
        first = point.y if setpoint is None else setpoint
        targets = schedule(
            Target(0, x_target, u_target, first, model.feedforward), changes, rest_at, L
        )
        model = replace(model, compensator=compensator, targets=targets)
    # Scenarios that differ in other keys share one model, so nobody may write to it.
    return read_only(deepcopy(replace(model, spread=spread(model, x0, horizon))))


def _optimal_covariance(A: Array, C: Array, Q: Array, R: Array) -> Array:
    _check_detectable(A, C)
    if (eigenvalue := _unweighted(A.T, Q)) is not None:
        raise InputError(
            "plant.Q",
            f"no process noise reaches the mode at eigenvalue {describe(eigenvalue)}, on the unit "
            "circle, so the Kalman gain for it decays to 0 and the steady-state filter is not "
            "stable; add a little noise on its states, or give your own estimator.K.",
        )
    solution = solve_riccati(A.T, C.T, Q, R)
    if solution is None and not _is_definite(R):
        raise _exact_sensors()
    if solution is None:
        raise InputError(
            "plant.C",
            f"the filter's Riccati equation {_unsolved(A, C, 'the outputs')}; add a sensor, bring "
            "Q and R nearer in size, change the sample time, use physical states rather than a "
            "companion form, or give your own estimator.K.",
        )
    return solution[0]


def _is_definite(matrix: Array) -> bool:
    sizes = np.sqrt(np.diag(matrix).clip(0))
    return bool(sizes.all() and np.linalg.eigvalsh(matrix / sizes / sizes[:, None])[0] > 1e-14)


def _exact_sensors() -> InputError:
    return InputError(
        "plant.R",
        "some exact sensors repeat each other, or read what no noise moves, so the filter has no "
        "steady state that a χ² test can use; add a little noise to them, or to the states in Q.",
    )


def _own_covariance(A: Array, C: Array, Q: Array, R: Array, K: Array) -> Array:
    closed = A - A @ K @ C
    if abs(pole := slowest_pole(closed)) >= STABLE_RADIUS:
        _check_detectable(A, C)
        raise InputError(
            "estimator.K",
            f"the filter is not stable, since A − K C A has {_pole(pole)}; K is the gain in "
            "x̂ = x⁻ + K z (not the predictor's A·K), or leave it out to get the Kalman gain.",
        )
    return solve_lyapunov(closed, symmetric(A @ K @ R @ K.T @ A.T + Q))


def _regulator(A: Array, B: Array, state_weight: Array, input_weight: Array) -> Array:
    _check_stabilisable(A, B)
    if (eigenvalue := _unweighted(A, state_weight)) is not None:
        raise InputError(
            "controller.state_weight",
            f"it puts no cost on the mode at eigenvalue {describe(eigenvalue)}, on the unit "
            "circle, so the optimal controller would let that mode drift; give its states a "
            "positive weight.",
        )
    solution = solve_riccati(A, B, state_weight, input_weight)
    if solution is None and not _is_definite(input_weight):
        raise InputError(
            "controller.input_weight",
            "with an input that costs nothing, this plant has no one best stable controller; "
            "give every input a positive weight, however small.",
        )
    if solution is None:
        raise InputError(
            "plant.B",
            f"the controller's Riccati equation {_unsolved(A.T, B.T, 'the inputs')}; add an "
            "actuator, bring the two weights nearer in size, change the sample time, use "
            "physical states rather than a companion form, or give your own controller.L.",
        )
    return solution[1]


def _check_regulator(A: Array, B: Array, L: Array) -> None:
    if abs(pole := slowest_pole(A + B @ L)) < STABLE_RADIUS:
        return
    # A bias or a steady disturbance cannot be moved, and need only not grow.
    moved = reachable_basis(A, B)
    beyond = linalg.null_space(moved.T)
    if beyond.size and abs(slowest_pole(beyond.T @ A @ beyond)) > _STEADY:
        _check_stabilisable(A, B)
    A, B, L = moved.T @ A @ moved, moved.T @ B, L @ moved
    if beyond.size and (not moved.size or abs(pole := slowest_pole(A + B @ L)) < STABLE_RADIUS):
        return
    cure = "leave L out to get the LQR gain"
    if abs(slowest_pole(A - B @ L)) < STABLE_RADIUS:
        cure = "the command is u = L x̂, sign included, and −L would be stable: negate it"
    raise InputError(
        "controller.L", f"the loop is not stable, since A + B L has {_pole(pole)}; {cure}."
    )


def _check_compensator(A: Array, B: Array, C: Array, L: Array, own: Compensator) -> None:
    if abs(pole := slowest_pole(state_feedback_loop(A, B, C, L, own))) >= STABLE_RADIUS:
        raise InputError(
            "controller",
            f"the loop is not stable, since it has {_pole(pole)}; the controller acts on the "
            "set-point less the output, so check its signs and its pairing, or lower its gains.",
        )


def _check_detectable(A: Array, C: Array) -> None:
    if (mode := _hidden(A, C)) is not None:
        raise InputError(
            "plant.C",
            f"the plant is not detectable: a mode at {_pole(mode.eigenvalue)} does not decay and "
            "shows in no output, so no filter can track it; add a sensor that sees it, or remove "
            f"it from the model{_sampling_hint(mode)}.{_CONTROLLER_STATE * _integrates(mode)}",
        )


def _check_stabilisable(A: Array, B: Array) -> None:
    if (mode := _hidden(A.T, B.T)) is not None:
        raise InputError(
            "plant.B",
            f"the plant is not stabilisable: a mode at {_pole(mode.eigenvalue)} does not decay and "
            "no input moves it, so no controller can hold it; add an actuator that reaches it, or "
            f"leave B out to study estimation alone{_sampling_hint(mode)}."
            f"{_BIAS_STATE * (abs(mode.eigenvalue) <= _STEADY)}",
        )


def _integrates(mode: Mode) -> bool:
    return abs(mode.eigenvalue - 1) < _STEADY - 1


def _sampling_hint(mode: Mode) -> str:
    """Sampling hides a mode only by merging eigenvalues that differ by a multiple of 2πi/dt."""
    if mode.right.shape[1] < 2:
        return ""
    return (
        ". The eigenvalue is repeated, as when sampling merges two modes (an oscillation of "
        "frequency ω at dt = π/ω); if this model was sampled, try another plant.dt"
    )


def _hidden(A: Array, C: Array, *, on_circle: bool = False) -> Mode | None:
    """The PBH test: a mode with |λ| ≥ 1 (or = 1) and C v = 0 for some eigenvector v."""
    for mode in unstable_modes(A, C):
        counts = not on_circle or abs(mode.eigenvalue) <= 1 + RESOLUTION
        if counts and mode.outputs.shape[1] < mode.right.shape[1]:
            return mode
    return None


def _unweighted(A: Array, weight: Array) -> complex | None:
    """An eigenvalue on the unit circle that `weight` misses, and so no optimal gain moves."""
    root = square_root(weight)
    if np.linalg.matrix_rank(root) == len(A):
        return None
    mode = _hidden(A, root.T, on_circle=True)
    return None if mode is None else mode.eigenvalue


def _unsolved(A: Array, C: Array, ports: str) -> str:
    """The middle of a sentence on a Riccati equation that passed the PBH tests, yet failed."""
    problem = "is too ill-conditioned to solve in double precision"
    modes = unstable_modes(A, C)
    if not modes:
        return f"{problem} (the plant's slowest mode is at {_pole(slowest_pole(A))})"
    weakest = min(modes, key=lambda mode: float(np.linalg.norm(C @ mode.right, -2)))
    return (
        f"{problem} (the largest |λ| is {abs(modes[0].eigenvalue):.6g}, and of the modes that do "
        f"not decay the one at {describe(weakest.eigenvalue)} is least coupled to {ports})"
    )


def _pole(pole: complex) -> str:
    return f"eigenvalue {describe(pole)}" + (f" (modulus {abs(pole):.6g})" if pole.imag else "")
