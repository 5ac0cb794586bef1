"""What a run's folder says of itself. Its scenario is read as plain TOML, so no code runs."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from launch.engines.results import RunFolder
from launch.engines.traces import ThinnedTrace, column_names, read_thinned
from nodes.monitor.page.setting import limits_to_draw
from nodes.monitor.recording.folder import SCENARIO, SUMMARY, TRACE
from sigmaloop.base.errors import InputError
from sigmaloop.base.names import shown_name
from sigmaloop.scenario.files import read_toml
from sigmaloop.spec.component import Table

_DRAWN = {"step", "xhat_0", "statistic", "alarm", "attacked"}
_SIMULATED = {"x_0", "delta_z", "delta_e"}
_NAMED = {"x": "states", "y": "outputs", "u": "inputs"}


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    summary: Table
    scenario: Table  # empty if its file has gone

    @classmethod
    def of(cls, run: RunFolder) -> "StoredRun":
        with contextlib.suppress(InputError):
            return cls(run.folder, run.summary, read_toml(run.folder / SCENARIO, "scenario"))
        return cls(run.folder, run.summary, {})

    @property
    def title(self) -> str:
        plant = self.table("plant")
        return str(self.scenario.get("title") or plant.get("label") or plant.get("name") or "A run")

    @property
    def watched(self) -> str:
        """The signal that has limits: the state, or on a device the readings."""
        return "y" if self.summary.get("device") else "x"

    @property
    def residual_bound(self) -> float | None:
        return _finite(self.table("detector").get("residual_bound"))

    @property
    def thresholds(self) -> dict[str, float | None]:
        given = self.summary.get("thresholds")
        return {key: _finite(given[key]) for key in given} if isinstance(given, dict) else {}

    @cached_property
    def trace(self) -> ThinnedTrace:
        trace = read_thinned(self.folder / TRACE)
        if trace.rows:
            self.check_columns()
        return trace

    def table(self, name: str) -> Table:
        table = self.scenario.get(name)
        return table if isinstance(table, dict) else {}

    def name(self, column: str) -> str:
        """The plant's name for a column of the trace, if it has one."""
        signal, _, index = column.rpartition("_")
        # A code mixes the outputs, so what it sends has neither their names nor their units.
        if signal == "sent" and self._code_of(int(index)) == "none":
            signal = "y"
        names = self.table("plant").get(_NAMED.get(signal, ""))
        known = isinstance(names, list) and int(index) < len(names)
        return shown_name(str(names[int(index)])) if names and known else column

    def limits(self, column: str) -> list[float]:
        signal, _, index = column.rpartition("_")
        with self.trusting_the_summary():
            return limits_to_draw(self.summary, int(index)) if signal == self.watched else []

    def check_columns(self) -> None:
        needed = _DRAWN | ({"y_0"} if self.summary.get("device") else _SIMULATED)
        if lacking := sorted(needed - {*column_names(self.folder / TRACE)}):
            raise InputError("", f"{self.folder / TRACE} has no column {lacking[0]}; run it again.")

    def _code_of(self, output: int) -> object:
        with self.trusting_the_summary():
            own = (
                each["code"]
                for each in self.summary.get("sensors", ())
                if output in each["outputs"]
            )
            return next(own, self.table("coding").get("kind", "none"))

    @contextlib.contextmanager
    def trusting_the_summary(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError, LookupError):
            raise InputError("", f"{self.folder} has a damaged {SUMMARY}; run it again.") from None


def _finite(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and abs(value) < math.inf else None
