"""The figures of a single run's report."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from launch.reports import run_panels as panels
from launch.reports.stored_run import StoredRun
from sigmaloop.display.figures import ALARM, SERIES, new_figure
from sigmaloop.display.page import Exhibit

_CHANNELS = 4  # of each signal


def run_figures(run: StoredRun) -> Iterator[Exhibit]:
    shared = " Grey marks the attacked steps, and a gap a step with no value."
    if (stride := run.trace.stride) > 1:
        shared += f" Lines span the least and the greatest value of every {stride:,} steps."
    simulated = "x_0" in run.trace.low
    twin = (
        " Below it is what only the testbed knows: how far the residual and the estimation error "
        "are from the attack-free twin's."
    )
    caption = f"What the detector sees: its statistic, with every alarm above it.{twin * simulated}"
    yield Exhibit("run-detection", _detection(run), "Detection", caption + shared)
    caption = (
        "Solid lines are the true state, what was sent and what was commanded; dashed lines are "
        f"the estimate, what was received and what was applied. At most {_CHANNELS} channels each; "
        "of more states, those that met a limit. "
        "Dotted lines are the states' limits, where they are in view."
    )
    if not simulated:
        caption = (
            "Solid lines are what the sensors read, what was sent and what was commanded; dashed "
            f"lines are what was received and what was written. At most {_CHANNELS} channels each. "
            "Dotted lines are the readings' limits, where they are in view."
        )
    yield Exhibit("run-signals", _signals(run), "Signals", caption + shared)


def _detection(run: StoredRun) -> Figure:
    labels = {name: label for name, label in panels.LABELS.items() if name in run.trace.low}
    figure, column = _stacked(run, list(labels.values()))
    for axes, name in zip(column, labels, strict=True):
        panels.line(axes, run.trace, name, SERIES[0])
        panels.scale_measure(axes, [run], name)
        if level := panels.level_of(run, name):
            _level(axes, level[1], "{} = {:.4g}".format(*level))
    if panels.mark_alarms(top := column[0], run.trace):
        top.text(1.01, 1.06, "alarms", color=ALARM, va="center", transform=top.transAxes)
    return figure


def _level(axes: Axes, level: float, label: str) -> None:
    axes.axhline(level, color=ALARM, linestyle="--", linewidth=1)
    # Hung below the line, so that a level at the top stays clear of the alarms' label.
    axes.annotate(
        label, (1.01, level), xycoords=axes.get_yaxis_transform(), xytext=(0, 3),
        textcoords="offset points", color=ALARM, va="top", annotation_clip=False,
    )  # fmt: skip


def _signals(run: StoredRun) -> Figure:
    trace = run.trace
    pairs = {"state": ("x", "xhat")} if "x_0" in trace.low else {"reading": ("y", "")}
    pairs |= {"sensor link": ("sent", "received"), "input": ("u", "applied")}
    pairs = {label: pair for label, pair in pairs.items() if f"{pair[0]}_0" in trace.low}
    figure, column = _stacked(run, list(pairs))
    for axes, (solid, dashed) in zip(column, pairs.values(), strict=True):
        shown = dict(zip(_channels(run, solid), SERIES, strict=False))
        lines = [panels.line(axes, trace, name, colour) for name, colour in shown.items()]
        for name, colour in shown.items() if dashed else ():
            panels.line(axes, trace, name.replace(solid, dashed), colour, "--")
        axes.set_ylim(axes.get_ylim())  # a distant limit must not flatten the signals
        for name, colour in shown.items():
            for level in run.limits(name):
                axes.axhline(level, color=colour, linestyle=":", linewidth=0.9)
        blanks = [""] * len(lines)
        legend = axes.legend(
            lines, blanks, loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.15
        )
        # Names stay text: Matplotlib would typeset "$…$", and drop one that starts with "_".
        for text, name in zip(legend.get_texts(), shown, strict=True):
            text.set(text=panels.shortened(run.name(name)), parse_math=False)
    return figure


def _channels(run: StoredRun, signal: str) -> list[str]:
    """The first few; but where there are more, those that met a limit, if any did."""
    every = panels.channels(run.trace, signal)
    met = [each for each in every if len(every) > _CHANNELS and panels.meets_a_limit(run, each)]
    return (met or every)[:_CHANNELS]


def _stacked(run: StoredRun, labels: Sequence[str]) -> tuple[Figure, list[Axes]]:
    figure = new_figure(7.0, 0.5 + 1.45 * len(labels))
    column: list[Axes] = list(figure.subplots(len(labels), sharex=True, squeeze=False).flat)
    for axes, label in zip(column, labels, strict=True):
        panels.frame(axes, run.trace, run.trace.rows)
        axes.set_ylabel(label)
    column[-1].set_xlabel("step")
    figure.align_ylabels()
    return figure, column
