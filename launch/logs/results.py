"""What `identify` and `detect` return."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from launch.logs import alarm_report, figures, files, fit_report, pages
from sigmaloop.base.arrays import AnyArray, Array, Mask
from sigmaloop.base.terminal import printable
from sigmaloop.display.figures import house_style, shown
from sigmaloop.display.frames import data_frame
from sigmaloop.logs.detection import Detection
from sigmaloop.logs.identification import Identification
from sigmaloop.scenario.scenario import Scenario
from sigmaloop.spec.component import Table

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class IdentifiedPlant:
    """`print` gives its report, and a notebook shows that with the figure."""

    _found: Identification
    scenario: Scenario

    @property
    def order(self) -> int:
        return len(self._found.fit.model.A)

    @property
    def fit(self) -> list[float]:
        """Percent, for each output, on the part that was held out."""
        return list(self._found.record.fit)

    @property
    def false_alarm_rate(self) -> float:
        """As measured on that part."""
        return self._found.record.false_alarm_rate

    def to_dict(self) -> Table:
        """As `sigmaloop identify --json` prints it."""
        return fit_report.as_data(self._found)

    def plot(self) -> "Figure":
        with house_style():
            return shown(figures.fit_figure(self._found))

    def save(self, out: str | Path, *, force: bool = False) -> tuple[Path, Path]:
        """Write the scenario, and beside it the page of its fit."""
        scenario, page = files.scenario_paths(Path(out), force=force)
        files.write(scenario, fit_report.scenario_text(self._found).encode())
        files.write(page, pages.fit_page(self._found).document())
        return scenario, page

    def __repr__(self) -> str:
        return printable(fit_report.text(self._found))

    def _repr_html_(self) -> str:
        return pages.fit_page(self._found).fragment()


@dataclass(frozen=True, eq=False, repr=False)
class LogAlarms:
    """`print` gives its report, and a notebook shows that with the figures."""

    _found: Detection
    _labels: Array | None

    @cached_property
    def summary(self) -> Table:
        """As in summary.json."""
        return alarm_report.summary_of(self._found, self._labels)

    @cached_property
    def trace(self) -> dict[str, AnyArray]:
        """The columns of trace.csv."""
        return alarm_report.trace_of(self._found, self._labels)

    def to_dataframe(self) -> "pandas.DataFrame":
        return data_frame(self.trace)

    def plot(self) -> "Figure":
        with house_style():
            return shown(figures.alarm_figure(self._found, self.summary, self._attacked))

    def save(self, out: str | Path, *, force: bool = False) -> Path:
        """Write the trace, the summary and the report into that folder."""
        files.make_room(folder := Path(out), force=force)
        page = pages.alarm_page(self._found, self.summary, self._attacked)
        files.write_alarms(folder, self.trace, self.summary, page.document())
        return folder

    @property
    def _attacked(self) -> Mask:
        added = (
            self._found.added.active if self._found.added else np.zeros(len(self._found.y), bool)
        )
        return added if self._labels is None else added | (self._labels == 1)

    def __repr__(self) -> str:
        return printable(alarm_report.text(self.summary))

    def _repr_html_(self) -> str:
        return pages.alarm_page(self._found, self.summary, self._attacked).fragment()
