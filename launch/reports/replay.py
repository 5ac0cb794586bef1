"""A run's folder, as the live page shows it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from launch.engines.traces import column_names, row_batches
from launch.reports.stored_run import StoredRun
from nodes.monitor.page.activity import past_activity
from nodes.monitor.page.charts import Charts
from nodes.monitor.page.recording import Recording, record
from nodes.monitor.page.setting import Setting, Signal, caption, code_class, scripted
from nodes.monitor.page.states import Inferred, States
from nodes.monitor.recording.folder import SCENARIO, TRACE
from nodes.monitor.recording.join import Columns
from protocol.messages import REPORTERS, NodeState
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Scheme, SensorScheme, schemes_together

_FEWEST_USUAL_STEPS = 20  # from which a signal's normal size is judged, attacked or not


def recordings(runs: Sequence[StoredRun]) -> tuple[Recording, ...]:
    """Runs of one plant show the same states. Of several, each bears its folder's name."""
    every = [_charts(run, named=len(runs) > 1) for run in runs]
    for charts in every[1:]:
        if len(charts.setting.signals) == len(every[0].setting.signals):
            charts.shown = every[0].shown
    return tuple(map(_recording, runs, every))


def _charts(run: StoredRun, *, named: bool) -> Charts:
    if not run.scenario:
        raise InputError("", f"{run.folder} has no readable {SCENARIO}; give a run's whole folder.")
    charts, names = None, column_names(run.folder / TRACE)
    for rows in row_batches(run.folder / TRACE):
        if charts is None:
            run.check_columns()
        columns = _columns(run, dict(zip(names, rows.T, strict=True)))
        with run.trusting_the_summary():
            setting = charts.setting if charts else _setting(run, columns)
        charts = charts or Charts(replace(setting, title=_title(run) if named else run.title))
        charts.add(columns)
    if charts is None:
        raise InputError("", f"{run.folder} holds no step, so there is nothing to show.")
    return charts


def _title(run: StoredRun) -> str:
    name = run.folder.resolve().name
    return run.title if run.title.partition(":")[0] == name else f"{name}: {run.title}"


def _columns(run: StoredRun, flat: Columns) -> Columns:
    """What the estimator believed a device to read would take its model, so that is left out."""

    def signal(name: str) -> Array:
        return np.column_stack(
            [each for key, each in flat.items() if key.rpartition("_")[0] == name]
        )

    x = signal(run.watched)
    return flat | {
        "x": x,
        "xhat": signal("xhat") if run.watched == "x" else np.full_like(x, np.nan),
    }


def _setting(run: StoredRun, first: Columns) -> Setting:
    coding = run.table("coding")
    devices = [
        SensorScheme(
            each["name"], tuple(each["outputs"]),
            _scheme({"kind": each["code"], "period": each["period"]}), each["owned"],
        )
        for each in run.summary.get("sensors", ())
    ]  # fmt: skip
    return Setting(
        title=run.title,
        planned=run.scenario["steps"],
        sensor=schemes_together(devices) if devices else _scheme(coding),
        actuator=_scheme(coding.get("actuator", {})),
        attacks=tuple(map(scripted, run.scenario.get("attacks", []))),
        residual_bound=run.residual_bound or 0,
        thresholds=run.thresholds or {run.table("detector")["kind"]: None},
        signals=_signals(run, first),
        device=run.watched == "y",
    )


def _scheme(coding: Table) -> Scheme:
    code = code_class(kind := coding.get("kind", "none"))
    period = None if "keyless" in code.declares else coding.get("period")
    return Scheme(kind, 1 if "uniform" in code.declares else period, code.tag_words)


def _signals(run: StoredRun, first: Columns) -> tuple[Signal, ...]:
    """A folder holds no model, so the normal sizes are those of the steps before the attack."""
    usual = max(_FEWEST_USUAL_STEPS, int(np.append(first["attacked"] > 0, True).argmax()))
    x = np.ma.masked_invalid(first["x"][:usual])
    errors = np.ma.masked_invalid(x - first["xhat"][:usual])
    sizes = np.ma.column_stack([x.mean(axis=0), x.std(axis=0), errors.std(axis=0)]).filled(0)
    columns = [f"{run.watched}_{index}" for index in range(len(sizes))]
    return tuple(
        Signal(caption(column, run.name(column)), rest, spread, error, run.limits(column))
        for column, (rest, spread, error) in zip(columns, sizes.tolist(), strict=True)
    )


def _recording(run: StoredRun, charts: Charts) -> Recording:
    summary = run.summary
    with run.trusting_the_summary():
        failure = summary.get("reason") if summary["status"] == "aborted" else None
        state = Inferred.UNKNOWN if failure else NodeState.FINISHED
        nodes: States = dict.fromkeys((*REPORTERS, "attacker"), state)
        doing = past_activity(charts.setting, summary)
        return record(charts, summary, summary["status"], nodes, doing, failure)
