"""What the page is told of a run. Every field is listed here, so no secret can slip in."""

import math

import numpy as np

from nodes.monitor.monitor import Monitor
from nodes.monitor.page import headline
from nodes.monitor.page.detection import Detection
from nodes.monitor.page.history import History
from nodes.monitor.page.states import SILENCE, States, attacker_state, last_state, trusted_states
from nodes.monitor.recording.recorder import Columns, detector_names
from sigmaloop.spec.component import Table
from sigmaloop.theory.limits import limits_of

_MOST_STATES, _MOST_DETECTORS = 3, 3  # that get a chart each
_UNUSUAL = 5.0  # deviations of estimation error that earn a state its chart
_SCALARS = (
    "alarm",
    "attacked",
    "epoch",
    "missing",
    "delta_z",
    "delta_e",
    "code_error",
    "discarded",
    "halted",
)


class View:
    """Takes rows and the time, and returns snapshots. It does no I/O."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._experiment = monitor, monitor.part.experiment
        self._history, self._detection = History(), Detection(self._threshold(0))
        self._detectors = detector_names(self._experiment)
        several = [f"statistic_{name}" for name in self._detectors[:_MOST_DETECTORS]]
        self._statistics = several if len(several) > 1 else ["statistic"]
        n = self._experiment.model.n
        self._worst_errors = np.zeros(n)  # in attack-free deviations
        self._shown = list(range(min(n, _MOST_STATES)))
        self._attacked, self._code_error = False, math.nan
        self._last_traffic = math.inf
        self._limits = limits_of(self._experiment)
        self._halted_at: int | None = None

    def add(self, columns: Columns, now: float) -> None:
        if not len(columns["step"]):
            return
        self._follow(columns)
        if self._halted_at is None and "halted" in columns and columns["halted"].any():
            self._halted_at = int(columns["step"][columns["halted"].argmax()])
        self._attacked = bool(columns["attacked"][-1])
        self._code_error = columns["code_error"][-1] if "code_error" in columns else math.nan
        # On the wall clock, rows keep coming without the attacker, and say that nothing arrived.
        lost = (columns["missing"] > 0) & (columns["missing_command"] > 0) & ~columns["attacked"]
        if not (self._experiment.clock.real_time and lost.all()):
            self._last_traffic = now

    def snapshot(self, now: float, *, over: bool = False, failure: str | None = None) -> Table:
        """Its arrays are copies, so another thread may read it while the run goes on."""
        experiment, history, plan = self._experiment, self._history, self._experiment.attacker
        results = self._monitor.summary(over=failure is None)
        states = self._node_states(now)
        if over:
            status, doing = results["status"], headline.past_activity(plan, results)
            states = {role: last_state(state, failure) for role, state in states.items()}
        elif history.steps:
            status = "running"
            doing = headline.activity(plan, states["attacker"], history.steps - 1, self._code_error)
        else:
            status, doing = "waiting", headline.before_the_run(states)
        return {
            "title": self._monitor.part.title,
            "status": status,
            "failure": failure,
            "steps": history.steps,
            "planned": experiment.steps,
            "stride": history.stride,
            "nodes": states,
            "activity": doing._asdict(),
            **{name: each._asdict() for name, each in self._headlines(results).items()},
            "sensor_code": headline.code_in_words(plan.sensor_scheme),
            "actuator_code": headline.code_in_words(plan.actuator_scheme),
            "has_sigma": plan.sensor_scheme.kind != "none" and not plan.sensor_scheme.tag_words,
            "trip_step": results["trip_step"],
            "residual_bound": experiment.residual_bound,
            "state_count": experiment.model.n,
            "states": [self._state_chart(index) for index in sorted(self._shown)],
            "detectors": [self._detector_chart(index) for index in range(len(self._statistics))],
            **{name: history.extremes(name) for name in _SCALARS},
        }

    def _follow(self, columns: Columns) -> None:
        self._keep(columns)
        self._detection.add(columns, self._monitor.recorder.results())
        self._choose_states(columns)

    def _keep(self, columns: Columns) -> None:
        kept = ("x", "xhat", *self._statistics, *_SCALARS)
        self._history.add({name: columns[name] for name in kept if name in columns})

    def _headlines(self, results: Table) -> dict[str, headline.Headline]:
        return {
            "verdict": headline.verdict(self._detection, results),
            "safety": headline.safety(results, self._halted_at),
        }

    def _node_states(self, now: float) -> States:
        states, steps = trusted_states(self._monitor, now), self._history.steps
        states["attacker"] = attacker_state(
            self._experiment.attacker,
            states,
            step=steps - 1 if steps else None,
            attacked=self._attacked,
            held_up=now > self._last_traffic + self._experiment.clock.period + SILENCE,
        )
        return states

    def _state_chart(self, index: int) -> Table:
        return {
            "name": self._monitor.part.states[index],
            "usual": float(self._experiment.model.spread.state[index]),
            "rest": float(self._experiment.model.x_target[index]),
            "limits": self._state_limits(index),
            "true": self._history.extremes("x", index),
            "estimate": self._history.extremes("xhat", index),
        }

    def _state_limits(self, index: int) -> list[float]:
        limits = self._limits
        sides = [] if limits.source == "normal-error" else [limits.lower, limits.upper]
        return [float(side[index]) for side in sides if math.isfinite(side[index])]

    def _detector_chart(self, index: int) -> Table:
        return {
            "name": self._detectors[index],
            "threshold": self._threshold(index),
            "statistic": self._history.extremes(self._statistics[index]),
        }

    def _threshold(self, index: int) -> float | None:
        """A detector with a rule of its own for alarms may have none."""
        threshold = self._experiment.estimator.detectors[index].attributes.get("threshold")
        return threshold if isinstance(threshold, int | float) else None

    def _choose_states(self, columns: Columns) -> None:
        """Show the worst estimated. A newcomer must win clearly, or the charts would flicker."""
        usual = np.maximum(self._experiment.model.spread.error, 1e-12)
        errors = np.fmax.reduce(np.abs(columns["x"] - columns["xhat"])) / usual
        worst = self._worst_errors = np.fmax(self._worst_errors, errors)
        for index in np.argsort(-worst)[:_MOST_STATES].tolist():
            least = min(self._shown, key=lambda each: worst[each])
            if index not in self._shown and worst[index] > max(_UNUSUAL, 1.5 * worst[least]):
                self._shown[self._shown.index(least)] = index
