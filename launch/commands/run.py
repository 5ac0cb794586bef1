"""`sigmaloop run`."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from launch.commands import common


class Engine(StrEnum):
    network = "network"
    local = "local"


def run(
    scenario: common.ScenarioArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run's folder. Default: new, in results/."),
    ] = None,
    engine: Annotated[
        Engine, typer.Option(help="Six processes over TCP, or the same nodes in one.")
    ] = Engine.network,
    seed: common.SeedOption = None,
    assignments: common.SetOption = None,
    plugins: common.PluginOption = None,
    capture: common.CaptureOption = False,
    force: common.ForceOption = False,
) -> None:
    """Run a scenario once, and write its trace and summary."""
    from launch import running
    from sigmaloop.scenario.scenario import experiment_of

    loaded = common.load_scenario(scenario, assignments, seed, plugins)
    if engine is Engine.local and experiment_of(loaded).clock.real_time:
        common.say("warning: clock.mode: the local engine always runs in lock-step.")
    with common.progress_bar("steps", loaded.steps) as progress:
        result = running.run(
            loaded, out, engine=engine.value, force=force, capture=capture, progress=progress
        )
    bound = experiment_of(loaded).residual_bound
    print(loaded.title)
    for label, value in [*_lines(result.summary, bound), ("results", result.folder)]:
        print(f"  {label:<14}{value}")


def _lines(summary: Mapping[str, Any], bound: float) -> Iterator[tuple[str, str]]:
    steps = summary["steps"]
    yield "status", f"{summary['status']} after {steps:,} steps (seed {summary['seed']})"
    yield (
        "alarms",
        f"{summary['alarms']:,} ({summary['baseline_alarms']:,} in the attack-free twin)",
    )
    if summary["attack_start"] is not None:
        attacked, alarmed = summary["attacked_steps"], summary["attacked_alarms"]
        yield (
            "attack",
            f"from step {summary['attack_start']}, alarms on {alarmed:,} of {attacked:,} steps",
        )
        time = summary["stealth_time"]
        yield (
            "stealth time",
            f"‖Δz‖ never passed M = {bound:g}"
            if time is None
            else f"{time} steps, until ‖Δz‖ passed M = {bound:g}",
        )
        yield "damage", f"‖Δe‖ reached {summary['stealth_damage']:.4g} in that time"
        yield "largest", f"‖Δz‖ = {summary['max_delta_z']:.6g}, ‖Δe‖ = {summary['max_delta_e']:.6g}"
    if summary["code_error"] is not None:
        unsure = "" if summary["code_identified"] else " (Σ was not identified, so Σ̂ = I)"
        yield "code error", f"{summary['code_error']:.3g}{unsure}"
    for link, suffix in (("measurements", ""), ("commands", "_commands")):
        missing, rejected = summary[f"missing{suffix}"], summary[f"rejected{suffix}"]
        if missing or rejected:
            yield link, f"{missing:,} missing, {rejected:,} rejected"
    if latency := summary.get("latency_ms"):
        yield "latency", ", ".join(f"{name} {value:.2f} ms" for name, value in latency.items())
    if "missed_deadlines" in summary:
        yield "deadlines", f"{summary['missed_deadlines']:,} missed"
    if restarts := summary.get("restarts"):
        yield "restarts", ", ".join(f"{role} {count}" for role, count in restarts.items())
