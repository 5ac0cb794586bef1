"""An analysis at a glance: how far each attack got unseen, and how far each state can be moved."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from sigmaloop.analysis.findings import Findings
from sigmaloop.analysis.holdings_report import outcome, worst_first
from sigmaloop.analysis.prose import percent
from sigmaloop.analysis.threats.threat import RISK
from sigmaloop.base.names import shown_name
from sigmaloop.display.figures import ALARM, MUTED, new_figure, wrapped
from sigmaloop.display.page import Exhibit

_MOST_THREATS, _MOST_STATES, _MOST_SETS = 12, 8, 12
_NEAREST, _FURTHEST = 0.01, 1000  # times the way to a limit; the axis ends there
_CAPTION = (
    "The median of how far each family's best attack got unseen, with the share of its trials in "
    "which it passed a limit; and the reach of each state, from the formula. A bar is "
    "coloured if it passes a limit in a tenth of the trials or more."
)

Bar = tuple[str, float, bool, str]  # its label and length, whether it is past a limit, and a note


def harm_figure(analysis: Findings) -> Exhibit:
    groups = {
        "attacks tried, and the trials that each got through": _threat_bars(analysis),
        "the reach of an attacker who can decode the sensor link": _reach_bars(analysis),
    }
    groups = {title: bars for title, bars in groups.items() if bars}
    heights = [len(bars) + 0.5 for bars in groups.values()]
    figure = new_figure(8.3, 0.7 + 0.45 * len(groups) + 0.23 * sum(heights))
    panels = figure.subplots(len(groups), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for panel, (title, bars) in zip(panels, groups.items(), strict=True):
        _draw(panel, bars)
        panel.set_title(title, loc="left")
    panels[-1].set_xlabel("how far it gets unseen (median), where 1 is a limit")
    return Exhibit("harm", figure, "How far an attacker gets unseen", _CAPTION)


def devices_figure(analysis: Findings) -> Exhibit:
    """Every device, and then the worst of the larger sets."""
    ranked = worst_first(analysis)
    alone = [each for each in ranked if len(each[0].sensors) == 1]
    shown = alone + [each for each in ranked if len(each[0].sensors) > 1][:_MOST_SETS]
    bars = [
        (
            f"{' + '.join(held.sensors)}: {shown_name(analysis.states[state])}",
            share,
            not held.inside,
            outcome(held, share),
        )
        for held, state, share in shown
    ]
    figure = new_figure(8.3, 1.5 + 0.23 * len(bars))
    _draw(panel := figure.subplots(), bars)
    bounds = [np.nan if held.nearness is None else held.nearness for held, *_ in shown]
    panel.plot(np.maximum(bounds, _NEAREST), range(len(bars)), "k|", ms=9, mew=1.5)
    panel.set_title("the reach of an attacker with a device's key", loc="left")
    panel.set_xlabel("how far it gets with no alarm, where 1 is a limit")
    caption = (
        "Each bar is the reach in the state that it takes nearest to a limit. The tick is the "
        "bound for a run of any length, noise included. A bar is coloured if that passes a limit."
    )
    return Exhibit("devices", figure, "What a stolen device can do", caption)


def _threat_bars(analysis: Findings) -> list[Bar]:
    return [
        (each.name, each.damage, each.unseen >= RISK, percent(each.unseen))
        for each in analysis.tried[:_MOST_THREATS]
    ]


def _reach_bars(analysis: Findings) -> list[Bar]:
    assert analysis.limits is not None
    with np.errstate(invalid="ignore"):  # ∞/∞, for a state with no limit
        shares = np.nan_to_num(analysis.reach / analysis.limits.room.min(axis=0))
    bars: list[Bar] = []
    for index in np.argsort(-shares, kind="stable")[:_MOST_STATES]:
        steps = analysis.steps_to_limit[index]
        note = "no limit reached" if steps is None else f"at a limit in {steps:,} steps"
        bars.append((shown_name(analysis.states[index]), shares[index], steps is not None, note))
    return bars


def _draw(panel: Axes, bars: Sequence[Bar]) -> None:
    labels, lengths, past, notes = zip(*bars, strict=True)
    rows, ends = range(len(bars)), np.clip(lengths, _NEAREST, _FURTHEST)
    colours = [ALARM if each else MUTED for each in past]
    panel.barh(rows, ends - _NEAREST, 0.65, left=_NEAREST, color=colours, alpha=0.75)
    for row, note in zip(rows, notes, strict=True):
        panel.text(1.02, row, note, transform=panel.get_yaxis_transform(), va="center")
    panel.axvline(1, color="black", linewidth=1, linestyle="--")
    panel.set(xscale="log", xlim=(_NEAREST, _FURTHEST), ylim=(len(bars) - 0.4, -0.6))
    panel.set_yticks(rows, [wrapped(label, 58, 1) for label in labels], parse_math=False)
    panel.tick_params(axis="y", length=0)
    panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panel.xaxis.set_minor_formatter(NullFormatter())
