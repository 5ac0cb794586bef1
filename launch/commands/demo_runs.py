"""The story in five runs, which share one plant, one attack and one seed."""

from dataclasses import dataclass, field
from pathlib import Path

from rich import box
from rich.table import Table

from launch.commands.common import console, say
from launch.engines.results import RunResult
from launch.engines.running import run
from launch.reports.figures import ALARM, MUTED, SERIES, new_figure, save
from nodes.monitor.recording.folder import fresh_name
from sigmaloop.base.arrays import Mask
from sigmaloop.scenario.scenario import Scenario

_START, _OBSERVE, _BOUND, _M = 50, 20, 0.5, 2.0
# The paper's own Σ.
_FIXED: dict[str, object] = {"kind": "fixed", "matrix": [[0.7, 0.5], [-0.5, 0.7]]}
_MODULAR: dict[str, object] = {"kind": "modular", "actuator": {"kind": "modular"}}
_WORDS = {"bits": 16, "range": [-100, 100], "word": 32}
_PROTECTION: dict[str, object] = {
    "links": {"sensor": _WORDS, "actuator": _WORDS},
    "detector.false_alarm_rate": 1e-4,  # a false alarm now counts towards a trip
    "response": {"discard": True, "trip": {"alarms": 2, "within": 50}},
    "actuator.watchdog": 2,
}


@dataclass(frozen=True)
class Act:
    name: str
    caption: str
    coding: dict[str, object]
    learner: str
    more: dict[str, object] = field(default_factory=dict)


ACTS = (
    Act("undefended", "no code", {"kind": "none"}, "none"),
    Act("coded", "a fixed Σ", _FIXED, "none"),
    Act("learnt", "the attacker learns Σ", _FIXED, "control-leak"),
    Act("rotated", "a new Σ every step", {"kind": "givens", "period": 1}, "control-leak"),
    Act("protected", "modular, and a trip", _MODULAR, "control-leak", _PROTECTION),
)


def scenarios(seed: int | None) -> list[Scenario]:
    base = Scenario(
        steps=200,
        seed=seed,
        plant={"name": "miao"},
        detector={"residual_bound": _M},
        attacks=[{"kind": "stealthy", "start": _START, "observe": _OBSERVE, "bound": _BOUND}],
    )
    return [
        base.replace(
            {"title": act.caption, "coding": act.coding, "attacks.0.learner": act.learner}
            | act.more
        )
        for act in ACTS
    ]


def run_demo(out: Path | None, seed: int | None, *, force: bool) -> None:
    folder = out or fresh_name(Path("results"), "demo")
    results = []
    for number, (act, scenario) in enumerate(zip(ACTS, scenarios(seed), strict=True), 1):
        say(f"{number}/{len(ACTS)} {act.name}: {act.caption} (six processes over TCP)")
        results.append(run(scenario, folder / act.name, force=force))
    _draw(results, folder / "demo.png")
    screen = console(width=110)
    screen.print(
        f"\nFrom step {_START} a man in the middle injects false data, built to drive the "
        f"estimation error Δe while the residual moves by only ‖Δz‖ = {_BOUND}. It counts as "
        f"exposed once ‖Δz‖ passes {_M:g}. With no attack, 1% of steps alarm. Only the "
        "last run acts on its alarms, and so allows fewer false ones. The limits are ten times "
        "each state's normal size."
    )
    screen.print(_table(results))
    print(f"Seed {results[0].summary['seed']}. Figure: {folder / 'demo.png'}")


def _table(results: list[RunResult]) -> Table:
    table = Table("run", "defence and attacker", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in (
        "exposed\nafter",
        "‖Δe‖\nby then",
        "‖Δe‖\nat worst",
        "steps\nalarmed",
        "the\nplant",
    ):
        table.add_column(heading, justify="right")
    for act, result in zip(ACTS, results, strict=True):
        summary = result.summary
        time = _exposed_after(result)
        table.add_row(
            act.name,
            act.caption,
            "never" if time is None else f"{time} steps",
            f"{result.trace['delta_e'][_unseen(result)].max():.1f}",
            f"{summary['max_delta_e']:.1f}",
            f"{summary['attacked_alarms'] / summary['attacked_steps']:.0%}",
            _fate(result),
        )
    return table


def _exposed_after(result: RunResult) -> int | None:
    """A rejected packet leaves no residual, but gives the attacker away as surely."""
    time: int | None = result.summary["stealth_time"]
    rejected = result.trace["rejected"].nonzero()[0]
    return int(rejected[0]) - _START if len(rejected) else time


def _unseen(result: RunResult) -> Mask:
    step, time = result.trace["step"], _exposed_after(result)
    unseen: Mask = step <= (step[-1] if time is None else _START + time)
    return unseen


def _fate(result: RunResult) -> str:
    unsafe, trip = result.summary["unsafe_step"], result.summary["trip_step"]
    if unsafe is not None:
        return f"unsafe at {unsafe}"
    return "safe" if trip is None else f"safe, tripped at {trip}"


def _draw(results: list[RunResult], path: Path) -> None:
    figure = new_figure(13.5, 5.8)
    tops, bottoms = figure.subplots(2, len(ACTS), sharex=True, sharey="row")
    for act, result, top, bottom in zip(ACTS, results, tops, bottoms, strict=True):
        trace, time = result.trace, _exposed_after(result)
        step, alarms = trace["step"], trace["step"][trace["alarm"] > 0]
        verdict = "never exposed" if time is None else f"exposed after {time} steps"
        top.set_title(f"{act.name.title()}: {act.caption}\n{verdict}\n{_fate(result)}", fontsize=9)
        top.plot(step[_START:], trace["delta_z"][_START:], color=SERIES[0], label="‖Δz‖")
        top.axhline(_M, color=MUTED, linestyle="--", linewidth=1, label=f"M = {_M:g}")
        top.plot(
            alarms, [0.03] * len(alarms), "|", color=ALARM, label="alarm",
            transform=top.get_xaxis_transform(),
        )  # fmt: skip
        unseen = _unseen(result)
        bottom.plot(step, trace["delta_e"], color=MUTED, linewidth=1, label="after exposure")
        bottom.plot(
            step[unseen], trace["delta_e"][unseen], color=SERIES[1], linewidth=2.5, label="unseen"
        )
        bottom.set_xlabel("step")
        for axes in (top, bottom):
            axes.axvspan(_START, step[-1], color=MUTED, alpha=0.08, linewidth=0)
            if (trip := result.summary["trip_step"]) is not None:
                axes.axvline(trip, color="black", linewidth=1.2)
                axes.text(trip, 0.5, "  trip", transform=axes.get_xaxis_transform())
    tops[0].set(yscale="log", ylim=(0.1, None), ylabel="its mark on the residual: ‖Δz‖")
    bottoms[0].set_ylabel("the damage: ‖Δe‖")
    tops[0].legend(loc="upper left")
    bottoms[0].legend(loc="upper left")
    save(figure, path)
