"""The public model: what the defender designed, and what the attacker is assumed to know."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from operator import attrgetter

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import extension
from sigmaloop.spec.control import Compensator, Target


@dataclass(frozen=True, eq=False)
class Spread:
    """How far each signal strays in the attack-free closed loop, one entry a channel.

    `state`, `error`, `output` and `command` are standard deviations. The peaks are the largest
    magnitudes on the noise-free way from the initial state to the set-point.
    """

    state: Array
    error: Array
    output: Array
    command: Array
    state_peak: Array
    output_peak: Array
    command_peak: Array


@dataclass(frozen=True, eq=False)
class Model:
    """A discrete plant with its steady-state filter and controller, as a plug-in is given it.

        x⁺ = A x + B u + w,  w ~ N(0, Q)        z = y − C x⁻,  z ~ N(0, S)
        y  = C x + v,        v ~ N(0, R)        x̂ = x⁻ + K z,  x − x⁻ ~ N(0, P)
        u  = clip(L x̂ + feedforward + d, u_min, u_max),  d ~ N(0, watermark)

    About an operating point, x⁺ gains the constant `drift` and y the constant `output_offset`.
    A plant with no input has m = 0: B is n×0 and L is 0×n.

    Parameters
    ----------
    A, B, C, Q, R : ndarray
        The plant and the covariances of its noise.
    K, P, S : ndarray
        The filter's gain, and the covariances of its prediction error and of its residual.
    L : ndarray
        The controller's gain, sign included.
    optimal_filter : bool
        False when K is the user's own, whose residuals are not white.
    state_weight, input_weight : ndarray
        The LQR's weights, which also price the control cost.
    x_target, u_target : ndarray
        The equilibrium that the set-point asks for; zeros without one.
    u_min, u_max : ndarray
        The input's limits; ±inf where there is none.
    watermark : ndarray
        An m×m covariance; zeros without one.
    first_estimate : ndarray
        x⁻ at step 0.
    spread : Spread
        The attack-free standard deviations of `state`, `error`, `output` and `command`.
    drift, output_offset : ndarray or float
        Those constants; 0.0 without an operating point.
    compensator : Compensator or None
        A controller with a state c adds `H` c + `D` e to u, where e is the set-point less y and
        c⁺ = `F` c + `G` e + `W` (clip(u) − u).
    targets : tuple
        Each set-point of the run, with its first `step` and its `x`, `u`, `y` and `feedforward`.
        It may be empty if there is only that of `x_target`.

    Examples
    --------
    >>> from pathlib import Path
    >>> from sigmaloop import Scenario
    >>> _ = Path("peek.py").write_text(
    ...     "from sigmaloop import Attack\\n"
    ...     "class Peek(Attack):\\n"
    ...     "    kind = 'peek'\\n"
    ...     "    def settle(self, model): self.warn(f'L = {model.L.round(2)}')\\n"
    ...     "    def listen(self, tap): pass\\n"
    ... )
    >>> Scenario(plant="miao", attacks=[{"kind": "peek"}], plugins=["peek.py"]).warnings
    ('attacks.0: L = [[-0.64 -0.51]]',)
    """

    A: Array
    B: Array
    C: Array
    Q: Array
    R: Array
    K: Array
    P: Array
    S: Array
    L: Array
    optimal_filter: bool
    state_weight: Array
    input_weight: Array
    x_target: Array
    u_target: Array
    u_min: Array
    u_max: Array
    watermark: Array
    first_estimate: Array
    spread: Spread
    drift: Array | float = extension(0.0)
    output_offset: Array | float = extension(0.0)
    compensator: Compensator | None = extension(None)
    targets: tuple[Target, ...] = extension(())

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @property
    def m(self) -> int:
        """The number of inputs, which may be 0."""
        return int(self.B.shape[1])

    @property
    def p(self) -> int:
        """The number of outputs."""
        return int(self.C.shape[0])

    @property
    def y_target(self) -> Array:
        """The outputs at the set-point."""
        return self.targets[0].y if self.targets else self.C @ self.x_target + self.output_offset

    @property
    def feedforward(self) -> Array:
        """The constant in the command that holds the set-point."""
        if self.targets:
            return self.targets[0].feedforward
        return self.u_target - self.L @ self.x_target


def target_at(model: Model, step: int) -> Target:
    """For a model that has `targets`."""
    return model.targets[bisect_right(model.targets, step, key=attrgetter("step")) - 1]


def holding(model: Model, target: Target) -> Model:
    """The same loop, with that set-point alone."""
    return replace(model, x_target=target.x, u_target=target.u, targets=(replace(target, step=0),))


def seen_by(model: Model, outputs: Sequence[int]) -> Model:
    """The same loop and filter, showing only those outputs, as one device does."""
    rows, block, own = list(outputs), np.ix_(outputs, outputs), model.compensator
    spread, offset = model.spread, np.zeros(model.p) + model.output_offset
    return replace(
        model,
        C=model.C[rows], R=model.R[block], S=model.S[block], K=model.K[:, rows],
        output_offset=offset[rows] if offset.any() else 0.0,
        spread=replace(spread, output=spread.output[rows], output_peak=spread.output_peak[rows]),
        compensator=own and replace(own, G=own.G[:, rows], D=own.D[:, rows]),
        targets=tuple(replace(each, y=each.y[rows]) for each in model.targets),
    )  # fmt: skip


def by_step(model: Model, view: Callable[[Model], Model] | None = None) -> Callable[[int], Model]:
    """The function from a step to the loop at that step's set-point, or to `view` of it.

    It gives the same object for as long as the set-point stays.
    """

    @lru_cache(maxsize=2)
    def loop(target: Target | None) -> Model:
        held = holding(model, target) if target else model
        return view(held) if view else held

    return lambda step: loop(target_at(model, step) if len(model.targets) > 1 else None)
