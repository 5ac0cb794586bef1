"""Following a run from inside its monitor."""

import math

from nodes.monitor.monitor import Monitor
from nodes.monitor.page.activity import activity, before_the_run, past_activity
from nodes.monitor.page.charts import Charts
from nodes.monitor.page.recording import Recording, record
from nodes.monitor.page.setting import setting_of
from nodes.monitor.page.states import SILENCE, States, attacker_state, last_state, trusted_states
from nodes.monitor.recording.join import Columns


class View:
    """Takes rows and the time, and returns recordings. It does no I/O."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._experiment = monitor, monitor.part.experiment
        self._charts = Charts(setting_of(monitor))
        self._attacked, self._code_error = False, math.nan
        self._last_traffic = math.inf

    def add(self, columns: Columns, now: float) -> None:
        if not len(columns["step"]):
            return
        self._charts.add(self._readings(columns) if self._charts.setting.device else columns)
        self._attacked = bool(columns["attacked"][-1])
        self._code_error = columns["code_error"][-1] if "code_error" in columns else math.nan
        # On the wall clock, rows keep coming without the attacker, and say that nothing arrived.
        lost = (columns["missing"] > 0) & (columns["missing_command"] > 0) & ~columns["attacked"]
        if not (self._experiment.clock.real_time and lost.all()):
            self._last_traffic = now

    def recording(self, now: float, *, over: bool = False, failure: str | None = None) -> Recording:
        setting, steps = self._charts.setting, self._charts.history.steps
        results = self._monitor.summary(over=failure is None)
        states = self._node_states(now)
        if over:
            status, doing = results["status"], past_activity(setting, results)
            states = {role: last_state(state, failure) for role, state in states.items()}
        elif steps:
            status = "running"
            doing = activity(setting, states["attacker"], steps - 1, self._code_error)
        else:
            status, doing = "waiting", before_the_run(states)
        return record(self._charts, results, status, states, doing, failure)

    def _readings(self, columns: Columns) -> Columns:
        """On a device, they stand where the true state would."""
        model = self._experiment.model
        believed = columns["xhat"] @ model.C.T + model.output_offset
        return columns | {"x": columns["y"], "xhat": believed}

    def _node_states(self, now: float) -> States:
        states, steps = trusted_states(self._monitor, now), self._charts.history.steps
        states["attacker"] = attacker_state(
            self._charts.setting,
            states,
            step=steps - 1 if steps else None,
            attacked=self._attacked,
            held_up=now > self._last_traffic + self._experiment.clock.period + SILENCE,
        )
        return states
