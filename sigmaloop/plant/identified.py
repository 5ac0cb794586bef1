"""[plant.identified]: what `identify` records of a model that it fitted to a log."""

from dataclasses import dataclass
from typing import Literal

from sigmaloop.base.words import joined
from sigmaloop.spec.component import parameter

FIT_KINDS = {"simulation": "in a free simulation", "prediction": "one step ahead"}


@dataclass(frozen=True, kw_only=True)
class Identified:
    log: str = parameter(doc="the log's name")
    fit: list[float] = parameter(doc="percent, for each output, on the part that was held out")
    fit_kind: Literal["simulation", "prediction"] = parameter(doc="free, or one step ahead")
    false_alarm_rate: float = parameter(doc="of a χ² test at 1%, on that part", ge=0, le=1)
    window: int = parameter(1, doc="the steps that this test summed", ge=1)
    doubts: list[str] | None = parameter(None, doc="why the model is not to be trusted")
    inputs_lead: bool = parameter(False, doc="a row's inputs already act on its outputs")
    resolution: list[float] | None = parameter(None, doc="to which the log rounded each output")
    fitted_steps: int = parameter(0, doc="the log's first steps, which the fit used", ge=0)
    fingerprint: list[float] | None = parameter(None, doc="each output's mean over those steps")

    @property
    def fit_in_words(self) -> str:
        each = [f"{share:.0f}%" for share in self.fit]
        fits = joined(each) if len(each) <= 3 else f"{min(self.fit):.0f}% to {max(self.fit):.0f}%"
        return f"{fits} {FIT_KINDS[self.fit_kind]}"
