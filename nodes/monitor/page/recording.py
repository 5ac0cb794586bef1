"""A run as far as it has gone, and what the page said of it at any earlier step."""

import math
from dataclasses import dataclass

import numpy as np

from nodes.monitor.page.activity import activity, code_in_words
from nodes.monitor.page.charts import Charts
from nodes.monitor.page.sensors import as_one_node, device_cards, marks_of
from nodes.monitor.page.setting import Setting
from nodes.monitor.page.states import States, attacker_state
from nodes.monitor.verdict import Headline, verdicts
from protocol.messages import REPORTERS, NodeState
from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import Table

_EVENTS = (
    "attack_start", "caught_step", "unsafe_step", "baseline_unsafe_step", "trip_step",
    "baseline_trip_step", "halted_step",
)  # fmt: skip


@dataclass(frozen=True)
class Recording:
    """It never changes, so the server's threads may read it."""

    setting: Setting
    results: Table
    snapshot: Table
    marks: dict[str, Array]  # of the sensor devices


def record(
    charts: Charts, results: Table, status: str, nodes: States, doing: Headline, failure: str | None
) -> Recording:
    marks, history = marks_of(charts.setting, charts.history), charts.history
    span = (history.steps - 1) // history.stride if status in ("waiting", "running") else None
    snapshot = {
        **charts.series(),
        **_story(results, nodes, doing),
        "sensors": device_cards(charts.setting, nodes, marks, span),
        "status": status,
        "failure": failure,
        "sensor_code": code_in_words(charts.setting.sensor),
        "actuator_code": code_in_words(charts.setting.actuator),
        "trip_step": results.get("trip_step"),
    }
    return Recording(charts.setting, results, snapshot, marks)


def moment(recording: Recording, step: int) -> Table:
    """The words and the diagram at the end of the span that holds `step`."""
    latest, setting = recording.snapshot, recording.setting
    span = step // latest["stride"]
    step = (span + 1) * latest["stride"] - 1
    if step >= latest["steps"] - 1:
        return {
            name: latest[name] for name in ("nodes", "sensors", "activity", "verdict", "safety")
        }

    def highest(name: str, absent: float, first: int = span) -> float:
        highs = latest[name][-1][first : span + 1]
        return float(np.fmax.reduce(highs)) if len(highs) else absent

    nodes: States = dict.fromkeys(REPORTERS, NodeState.RUNNING)
    attacked = highest("attacked", 0) > 0
    nodes["attacker"] = attacker_state(setting, nodes, step=step, attacked=attacked, held_up=False)
    doing = activity(setting, nodes["attacker"], step, highest("code_error", math.nan))
    results = _results_at(recording.results, step) | {
        "alarms": int(highest("alarms_so_far", 0)),
        "discarded": int(highest("discarded_so_far", 0)),
        "max_delta_e": highest("delta_e", 0, first=0),
    }
    cards = device_cards(setting, nodes, recording.marks, span)
    return _story(results, nodes, doing) | {"sensors": cards}


def _results_at(results: Table, step: int) -> Table:
    """Without what came later, and without the totals that the trace cannot give again."""
    then = results | {"status": "running", "steps": step + 1}
    then |= {"baseline_alarms": None, "peak_statistic": None}
    then["missed_deadlines"] = results.get("missed_deadlines", 0) * (step + 1) // results["steps"]
    then |= {name: None for name in _EVENTS if (results.get(name) or 0) > step}
    if (results.get("attack_start") or 0) + (results.get("stealth_time") or 0) > step:
        then["stealth_time"] = None
    return then


def _story(results: Table, nodes: States, doing: Headline) -> Table:
    attack, plant = verdicts(results)
    return {
        "nodes": as_one_node(nodes),
        "activity": doing._asdict(),
        "verdict": attack._asdict(),
        "safety": plant._asdict(),
    }
