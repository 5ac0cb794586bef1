"""The public model: what the defender designed, and what the attacker is assumed to know."""

from dataclasses import dataclass

from sigmaloop.base.arrays import Array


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
    """A discrete plant with its steady-state filter and controller.

        x⁺ = A x + B u + w,  w ~ N(0, Q)        z = y − C x⁻,  z ~ N(0, S)
        y  = C x + v,        v ~ N(0, R)        x̂ = x⁻ + K z,  x − x⁻ ~ N(0, P)
        u  = clip(L x̂ + feedforward + d, u_min, u_max),  d ~ N(0, watermark)

    A plant with no input has m = 0: B is n×0 and L is 0×n.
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
    optimal_filter: bool  # False when K is the user's own, whose residuals are not white
    state_weight: Array
    input_weight: Array
    x_target: Array  # the equilibrium that the set-point asks for; zeros without one
    u_target: Array
    u_min: Array  # ±inf where there is no limit
    u_max: Array
    watermark: Array  # m×m covariance; zeros without one
    first_estimate: Array  # x⁻ at step 0
    spread: Spread

    @property
    def n(self) -> int:
        return int(self.A.shape[0])

    @property
    def m(self) -> int:
        return int(self.B.shape[1])

    @property
    def p(self) -> int:
        return int(self.C.shape[0])

    @property
    def feedforward(self) -> Array:
        return self.u_target - self.L @ self.x_target
