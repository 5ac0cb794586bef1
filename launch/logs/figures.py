"""The figures of a fit, and of the alarms over a log."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from launch.logs.scores import excess, stretches
from sigmaloop.base.arrays import AnyArray, Array, Mask
from sigmaloop.display.figures import ALARM, MUTED, SERIES, new_figure, wrapped
from sigmaloop.logs.detection import Detection
from sigmaloop.logs.identification import Identification
from sigmaloop.logs.reading.log import Log
from sigmaloop.plant.identified import FIT_KINDS
from sigmaloop.spec.component import Table

_PANELS, _STEPS_DRAWN, _POINTS, _BANDS = 6, 1500, 1500, 200


def fit_figure(found: Identification) -> Figure:
    """The start of the part that was held out. Of many outputs, those that fit worst."""
    fit, shown = found.fit, np.sort(np.argsort(found.record.fit)[:_PANELS])
    figure = new_figure(7.5, 1.2 + 1.4 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    y, errors = fit.held_out.y[:_STEPS_DRAWN], found.errors[:_STEPS_DRAWN]
    times = _times(panels[-1], found.log, fit.cut + np.arange(len(y)))
    for axes, at in zip(panels, shown, strict=True):
        logged = fit.centre[at] + fit.scale[at] * y[:, at]
        axes.plot(times, logged, color=SERIES[0], linewidth=1, label="logged")
        model = f"the model, {FIT_KINDS[found.record.fit_kind]}"
        axes.plot(
            times,
            logged - fit.scale[at] * errors[:, at],
            "--",
            color=SERIES[1],
            linewidth=1,
            label=model,
        )
        axes.set_title(
            f"{wrapped(found.outputs[at], 70, 1)}: fit {found.record.fit[at]:.0f}%", loc="left"
        )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def alarm_figure(found: Detection, summary: Table, attacked: Mask) -> Figure:
    """The statistic, over the outputs that caused the loudest alarms."""
    names, loudest = (
        found.scenario.plant.outputs,
        sorted(summary["episodes"], key=lambda each: -each["peak"]),
    )
    shown = list(
        dict.fromkeys([*(name for each in loudest for name in each["signals"][:1]), *names])
    )[:3]
    figure = new_figure(7.5, 2.6 + 1.2 * len(shown))
    panels = figure.subplots(1 + len(shown), sharex=True, height_ratios=[1.7] + [1] * len(shown))
    times, shares = _times(panels[-1], found.log, np.arange(len(found.y))), excess(found)
    at = _extremes(shares)
    panels[0].semilogy(times[at], shares[at].clip(1e-2), color=MUTED, linewidth=0.6)
    at = at[found.alarm[at]]
    panels[0].plot(times[at], shares[at], ".", color=ALARM, markersize=3, label="alarm")
    panels[0].axhline(1, color=ALARM, linestyle="--", linewidth=1, label="threshold")
    panels[0].yaxis.set_major_formatter("{x:g}")
    panels[0].yaxis.set_minor_formatter("")
    panels[0].set_title("statistic ÷ threshold", loc="left")
    for axes, name in zip(panels[1:], shown, strict=True):
        at = _extremes(signal := found.y[:, names.index(name)])
        axes.plot(times[at], signal[at], color=SERIES[0], linewidth=0.7)
        axes.set_title(
            wrapped(name, 60, 1) + ", with the attack added" * bool(found.added), loc="left"
        )
    for index, (first, stop) in enumerate(stretches(attacked)[:_BANDS]):
        for axes in panels:
            label = None if index else "attack"
            axes.axvspan(
                times[first], times[stop - 1], color=SERIES[1], alpha=0.2, label=label, linewidth=0
            )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


def roc_figure(summary: Table) -> Figure:
    axes = (figure := new_figure(4.2, 3.6)).subplots()
    axes.plot(summary["roc"]["false_alarm_rate"], summary["roc"]["detection_rate"], color=SERIES[0])
    axes.plot([0, 1], [0, 1], ":", color=MUTED, label="chance")
    axes.plot(
        summary["false_alarm_rate"],
        summary["detection_rate"],
        "o",
        color=ALARM,
        label="this threshold",
    )
    axes.set(xlabel="share of normal steps that alarm", ylabel="share of attacked steps that alarm")
    axes.legend(loc="lower right")
    return figure


def _times(axes: Axes, log: Log, steps: AnyArray) -> AnyArray:
    if not log.clock.is_dated:
        axes.set_xlabel("step" if log.clock.only_counts else "time [s]")
        return np.asarray(log.seconds[steps])
    axes.xaxis.set_major_locator(locator := dates.AutoDateLocator())  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
    axes.set_xlabel(f"from {log.moments(log.seconds[steps[:1]])[0]}")
    return np.asarray((1e3 * log.seconds[steps]).astype("M8[ms]"))


def _extremes(signal: Array) -> AnyArray:
    """The steps of the lowest and the highest value of each short stretch, so no peak is lost."""
    size = -(-len(signal) // _POINTS)
    rows = np.pad(signal, (0, -len(signal) % size), constant_values=np.nan).reshape(-1, size)
    low, high = (
        np.nan_to_num(rows, nan=np.inf).argmin(axis=1),
        np.nan_to_num(rows, nan=-np.inf).argmax(axis=1),
    )
    return np.unique(np.array([low, high]) + size * np.arange(len(rows)))
