"""The series that the page draws. Every field is listed here, so no secret can slip in."""

import math

import numpy as np

from nodes.monitor.page.history import History
from nodes.monitor.page.sensors import mark_columns
from nodes.monitor.page.setting import Setting, has_sigma
from nodes.monitor.recording.join import Columns
from sigmaloop.spec.component import Table

_MOST_STATES, _MOST_DETECTORS = 3, 3  # that get a chart each
_UNUSUAL = 5.0  # deviations of estimation error that earn a state its chart
_COUNTED = {"alarms_so_far": "alarm", "discarded_so_far": "discarded"}
_SCALARS = (
    "alarm", "attacked", "epoch", "missing", "delta_z", "delta_e", "code_error", "discarded",
    "halted", *_COUNTED,
)  # fmt: skip


class Charts:
    """Takes the trace's rows, with a device's readings in the place of `x`."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.history = setting, History()
        self.shown = list(range(min(len(setting.signals), _MOST_STATES)))
        names = list(setting.thresholds)[:_MOST_DETECTORS]
        self._statistics = {name: "statistic" + f"_{name}" * (len(names) > 1) for name in names}
        self._totals = dict.fromkeys(_COUNTED, 0.0)
        self._usual_errors = np.array([each.usual_error for each in setting.signals]).clip(1e-12)
        self._worst_errors = np.zeros(len(setting.signals))  # in those

    def add(self, columns: Columns) -> None:
        columns = dict(columns)
        for name, flag in _COUNTED.items():
            if flag in columns:
                columns[name] = self._totals[name] + columns[flag].cumsum()
                self._totals[name] = columns[name][-1]
        kept = ("x", "xhat", *self._statistics.values(), *_SCALARS, *mark_columns(self.setting))
        self.history.add({name: columns[name] for name in kept if name in columns})
        self._choose_states(columns)

    def series(self) -> Table:
        """Its arrays are copies, so another thread may read it while the run goes on."""
        setting, history = self.setting, self.history
        return {
            "title": setting.title,
            "steps": history.steps,
            "planned": setting.planned,
            "stride": history.stride,
            "device": setting.device,
            "has_sigma": has_sigma(setting.sensor),
            "residual_bound": setting.residual_bound,
            "usual_error": math.hypot(*self._usual_errors),
            "state_count": len(setting.signals),
            "states": [self._state(index) for index in sorted(self.shown)],
            "detectors": [
                {
                    "name": name,
                    "threshold": setting.thresholds[name],
                    "statistic": history.extremes(column),
                }
                for name, column in self._statistics.items()
            ],
            **{name: history.extremes(name) for name in _SCALARS},
        }

    def _state(self, index: int) -> Table:
        signal = self.setting.signals[index]
        return {
            "name": signal.name,
            "usual": signal.usual,
            "rest": signal.rest,
            "limits": signal.limits,
            "true": self.history.extremes("x", index),
            "estimate": self.history.extremes("xhat", index),
        }

    def _choose_states(self, columns: Columns) -> None:
        """Show the worst estimated. A newcomer must win clearly, or the charts would flicker."""
        errors = np.fmax.reduce(np.abs(columns["x"] - columns["xhat"])) / self._usual_errors
        worst = self._worst_errors = np.fmax(self._worst_errors, errors)
        for index in np.argsort(-worst)[:_MOST_STATES].tolist():
            least = min(self.shown, key=lambda each: worst[each])
            if index not in self.shown and worst[index] > max(_UNUSUAL, 1.5 * worst[least]):
                self.shown[self.shown.index(least)] = index
