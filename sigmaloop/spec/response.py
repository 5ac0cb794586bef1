"""What the loop does about an alarm."""

from dataclasses import dataclass

from sigmaloop.spec.component import parameter

LONGEST_WINDOW = 10_000  # steps


@dataclass(frozen=True, kw_only=True)
class TripRule:
    alarms: int = parameter(doc="so many steps with an alarm …", ge=1, le=LONGEST_WINDOW)
    within: int = parameter(doc="… in so many steps trip the plant", ge=1, le=LONGEST_WINDOW)


@dataclass(frozen=True)
class Screening:
    """A measurement that alarms stays out of the filter."""

    rollback: int  # and so do those of this many earlier steps
    largest_false: float  # a false alarm hardly ever has a larger zᵀS⁻¹z
    agreement: float  # a smaller zᵀS⁻¹z fits the model
