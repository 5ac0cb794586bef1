"""One run at a glance, or several side by side on the same scales."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from launch.reports import run_panels as panels
from launch.reports.stored_run import StoredRun
from nodes.monitor.verdict import verdicts
from sigmaloop.base.errors import InputError
from sigmaloop.display.figures import ALARM, SERIES, new_figure, wrapped

_TRUTH, _ESTIMATE, _TESTBED, _SEEN = SERIES[0], SERIES[1], SERIES[3], "#3d4856"
_ROWS = {
    "statistic": "the detector sees:\nits statistic",
    "delta_z": "only the testbed\nknows: ‖Δz‖",
    "delta_e": "only the testbed\nknows: ‖Δe‖",
}


def overview(runs: Sequence[StoredRun]) -> Figure:
    if not all(run.trace.rows for run in runs):
        raise InputError("", "a run recorded no step, so there is nothing to draw.")
    measures = [name for name in _ROWS if any(name in run.trace.low for run in runs)]
    width = max(7.5, 1.2 + 2.5 * len(runs))
    figure = new_figure(width, 2.3 + 1.3 * len(measures))
    rows = figure.subplots(1 + len(measures), len(runs), sharex=True, sharey="row", squeeze=False)
    steps, state = max(run.trace.rows for run in runs), _most_harmed(runs)
    for run, column in zip(runs, rows.T, strict=True):
        column[0].set_title(_title(run, int(13 * (width - 1.2) / len(runs))), parse_math=False)
        _draw_state(column[0], run, state)
        for axes, name in zip(column[1:], measures, strict=True):
            _draw_measure(axes, run, name)
        for axes in column:
            panels.frame(axes, run.trace, steps)
            if (trip := run.summary.get("trip_step")) is not None:
                axes.axvline(trip, color="black", linewidth=1.2)
        column[-1].set_xlabel("step")
    _label_state(rows[0], runs, state)
    for axes, name in zip(rows[1:, 0], measures, strict=True):
        panels.scale_measure(axes, runs, name)
        axes.set_ylabel(_ROWS[name])
    figure.align_ylabels()
    _add_legend(figure, tripped=any(run.summary.get("trip_step") is not None for run in runs))
    return figure


def _title(run: StoredRun, width: int) -> str:
    with run.trusting_the_summary():
        return "\n".join(
            [wrapped(run.title, width, 2), *(each.title for each in verdicts(run.summary))]
        )


def _most_harmed(runs: Sequence[StoredRun]) -> int:
    """The state that met a limit, or else the one whose estimate strayed most from the usual."""

    def harm(run: StoredRun, column: str) -> tuple[bool, float]:
        high = run.trace.high
        errors = np.nan_to_num(abs(high[column] - high.get(f"xhat{column[1:]}", 0)))
        usual = np.median(errors[: max(10, int(high["attacked"].argmax()))])
        return panels.meets_a_limit(run, column), errors.max() / usual if usual else 0

    signals = zip(*(panels.channels(run.trace, run.watched) for run in runs), strict=False)
    harms = [max(map(harm, runs, columns)) for columns in signals]
    return harms.index(max(harms))


def _draw_state(axes: Axes, run: StoredRun, index: int) -> None:
    panels.line(axes, run.trace, f"{run.watched}_{index}", _TRUTH).set_zorder(3)
    if run.watched == "x":
        panels.line(axes, run.trace, f"xhat_{index}", _ESTIMATE)


def _label_state(row: Sequence[Axes], runs: Sequence[StoredRun], index: int) -> None:
    row[0].set_ylim(row[0].get_ylim())  # a distant limit must not flatten the signals
    names = [run.name(f"{run.watched}_{index}") for run in runs]
    for axes, run, name in zip(row, runs, names, strict=True):
        for level in run.limits(f"{run.watched}_{index}"):
            axes.axhline(level, color=ALARM, linestyle="--", linewidth=1)
        if axes is row[0] or len(set(names)) > 1:  # the runs may be of different plants
            label = f"the plant:\n{wrapped(panels.shortened(name), 18, 2)}"
            axes.set_ylabel(label, parse_math=False)


def _draw_measure(axes: Axes, run: StoredRun, name: str) -> None:
    if name not in run.trace.low:
        return
    panels.line(axes, run.trace, name, _SEEN if name == "statistic" else _TESTBED)
    if level := panels.level_of(run, name):
        axes.axhline(level[1], color=ALARM, linestyle="--", linewidth=1)
    if name == "statistic":
        panels.mark_alarms(axes, run.trace)


def _add_legend(figure: Figure, *, tripped: bool) -> None:
    keys = [
        Line2D([], [], color=_TRUTH, label="true"),
        Line2D([], [], color=_ESTIMATE, label="estimated"),
        Line2D([], [], color=ALARM, linestyle="--", linewidth=1, label="limit, threshold, M"),
        Line2D([], [], color=ALARM, linestyle="", marker="|", label="alarm"),
        Patch(color="#e4e4e4", label="under attack"),
        *[Line2D([], [], color="black", linestyle="", marker="|", ms=11, label="trip")] * tripped,
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), columnspacing=1.4)
