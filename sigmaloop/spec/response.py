"""What the loop does about an alarm."""

from dataclasses import dataclass
from typing import Literal

from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import extension, parameter

LONGEST_WINDOW = 10_000  # steps


@dataclass(frozen=True, kw_only=True)
class TripRule:
    alarms: int = parameter(doc="so many steps with an alarm …", ge=1, le=LONGEST_WINDOW)
    within: int = parameter(doc="… in so many steps trip the plant", ge=1, le=LONGEST_WINDOW)
    on: Literal["any", "links"] | None = extension(
        parameter(None, doc='"links": only missing and rejected packets count; omitted: "any"')
    )


@dataclass(frozen=True, eq=False)
class Shutdown:
    """The plant runs on with this input, for so many steps after the one in which it trips."""

    input: Array
    steps: int
    lower: Array | None  # limits on the state meanwhile; None: those of the run
    upper: Array | None


@dataclass(frozen=True)
class Screening:
    """A measurement that alarms stays out of the filter."""

    rollback: int  # and so do those of this many earlier steps
    largest_false: float  # a false alarm hardly ever has a larger zᵀS⁻¹z
    agreement: float  # a smaller zᵀS⁻¹z fits the model
