"""Plants that are more than matrices, as plain data: nonlinear equations, and FMUs."""

from dataclasses import dataclass
from typing import NamedTuple

from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import ComponentSpec, Plugin, Table, extension

ESTIMATED_STATE = (
    "plant: the FMU shows no state, so x is estimated from its true inputs and noise-free outputs "
    "by your linear model. Outputs, residuals and alarms are exact. The limits, the damage and the "
    "cost are only as good as that model, and miss whatever no output shows."
)


@dataclass(frozen=True, eq=False)
class Integrator:
    """The weights of one substep of length h, from the Jacobian J at the operating point."""

    substeps: int
    jacobian: Array
    half: Array  # (h/2)·φ₁(hJ/2)
    whole: Array  # h·φ₁(hJ)
    middle: Array  # h·(2φ₂ − 4φ₃)
    last: Array  # h·(4φ₃ − φ₂)


@dataclass(frozen=True, eq=False)
class Physics:
    """The whole state is the plant's own, then what is derived from it, then delayed signals."""

    equations: ComponentSpec
    integrator: Integrator | None  # None: the equations are discrete
    x: Array  # these three are the operating point, with the plant's own states alone
    u: Array
    y: Array
    input_delay: tuple[int, ...]  # in steps
    output_delay: tuple[int, ...]


class StartValues(NamedTuple):
    """Of one instance of an FMU, round its initialisation."""

    before: Table
    after: Table


@dataclass(frozen=True, eq=False)
class Starts:
    """The variables whose start values, gain·x + offset, put an FMU at the state x."""

    names: tuple[str, ...]
    gain: Array | None = None  # None: they are the states themselves
    offset: Array | float = 0.0
    late: bool = False  # they are set after its initialisation, and not before

    def values(self, x: Array, others: Table) -> StartValues:
        values = x if self.gain is None else self.gain @ x + self.offset
        own = dict(zip(self.names, values.tolist(), strict=True))
        return StartValues(others, own) if self.late else StartValues(others | own, {})


@dataclass(frozen=True, eq=False)
class Fmu:
    """The names are those of its variables."""

    file: Plugin
    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    states: tuple[str, ...]  # empty: it shows none, so they are estimated from its signals
    sets_states: bool  # whether it can be started where we like
    only_once: bool  # whether a process can hold but one instance
    parameters: Table
    first_input: Array
    timeout: float  # seconds for one step
    starts: Starts | None = extension(None)  # if the states take no start values of their own
    substeps: int = extension(1)  # calls in one step
