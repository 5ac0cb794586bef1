"""The story in five runs, which share one plant, one attack and one seed."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path

from rich import box
from rich.table import Table

from launch.commands.common import console, say, show
from launch.engines.results import RunFolder
from launch.engines.running import run_quietly
from launch.reports.run_overview import overview
from launch.reports.stored_run import StoredRun
from nodes.monitor.recording.folder import fresh_name
from sigmaloop.base.folders import check_only_data
from sigmaloop.base.words import count
from sigmaloop.display.figures import house_style, save
from sigmaloop.scenario.scenario import Scenario
from sigmaloop.spec.component import Table as Summary

_START, _OBSERVE, _BOUND, _M = 50, 20, 0.5, 2.0
# The paper's own Σ.
_FIXED: dict[str, object] = {"kind": "fixed", "matrix": [[0.7, 0.5], [-0.5, 0.7]]}
# What `analyse` advises for this plant.
_AEAD: dict[str, object] = {"kind": "aead", "actuator": {"kind": "aead"}}
_PROTECTION: dict[str, object] = {
    "response.trip": {"alarms": 1, "within": 1, "on": "links"},
    "actuator.watchdog": 1,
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
    Act("protected", "aead, and a trip", _AEAD, "control-leak", _PROTECTION),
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
            {"title": f"{act.name}: {act.caption}", "coding": act.coding}
            | {"attacks.0.learner": act.learner, **act.more}
        )
        for act in ACTS
    ]


def run_demo(out: Path | None, seed: int | None, *, force: bool) -> None:
    folder = out or fresh_name(Path("results"), "demo")
    results = []
    check_only_data(folder, ["demo.png", *(act.name for act in ACTS)])
    for number, (act, scenario) in enumerate(zip(ACTS, scenarios(seed), strict=True), 1):
        say(f"{number}/{len(ACTS)} {act.name}: {act.caption} (six processes over TCP)")
        results.append(run_quietly(scenario, folder / act.name, force=force))
    with house_style():
        save(overview([StoredRun.of(result) for result in results]), folder / "demo.png")
    screen = console(width=110)
    screen.print(
        f"\nFrom step {_START} a man in the middle injects false data. It drives the estimation "
        f"error Δe, and moves the residual by only ‖Δz‖ = {_BOUND}. It is exposed once ‖Δz‖ passes "
        f"M = {_M:g}, which only the testbed can tell. It is caught once its alarms are clearly "
        "more than the false ones. Only the last run acts on its alarms. The limits are ten times "
        "each state's normal size."
    )
    screen.print(_table(results))
    show(f"Seed {results[0].summary['seed']}. Figure: {folder / 'demo.png'}")
    compared = (shlex.quote(str(result.folder)) for result in (results[0], results[-1]))
    show(f"Side by side: sigmaloop view {' '.join(compared)}")


def _table(results: list[RunFolder]) -> Table:
    table = Table("run", "defence and attacker", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in (
        "exposed\nafter",
        "caught\nafter",
        "‖Δe‖\nat worst",
        "steps\nalarmed",
        "the\nplant",
    ):
        table.add_column(heading, justify="right")
    for act, result in zip(ACTS, results, strict=True):
        summary, caught = result.summary, result.summary["caught_step"]
        # A rejected packet has no residual, and so no Δz.
        exposed = "–" if summary["rejected"] else _after(summary["stealth_time"])
        table.add_row(
            act.name,
            act.caption,
            exposed,
            _after(None if caught is None else caught - _START),
            f"{summary['max_delta_e']:.1f}",
            f"{summary['attacked_alarms'] / summary['attacked_steps']:.0%}",
            _fate(summary),
        )
    return table


def _after(steps: int | None) -> str:
    return "never" if steps is None else count(steps, "step")


def _fate(summary: Summary) -> str:
    unsafe, trip = summary["unsafe_step"], summary["trip_step"]
    if unsafe is not None:
        return f"unsafe at {unsafe}"
    return "within limits" if trip is None else f"tripped at {trip}"
