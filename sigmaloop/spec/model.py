"""The public model: what the defender designed, and what the attacker is assumed to know."""

from dataclasses import dataclass

from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import extension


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
        return self.C @ self.x_target + self.output_offset

    @property
    def feedforward(self) -> Array:
        """The constant in the command that holds the set-point."""
        return self.u_target - self.L @ self.x_target
