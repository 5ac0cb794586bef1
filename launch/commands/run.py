"""`sigmaloop run`."""

import contextlib
import sys
import time
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from launch.commands import common
from protocol.addresses import Address
from sigmaloop.base.errors import InputError
from sigmaloop.spec.component import Table

if TYPE_CHECKING:
    from launch.engines.results import RunResult
    from sigmaloop.scenario.scenario import Scenario

_LAST_LOOK = 1.0  # seconds for an open page to fetch the end of a run that a script started


class EngineChoice(StrEnum):
    network = "network"
    local = "local"


def run(
    scenario: common.ScenarioArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run's folder. Default: new, in results/."),
    ] = None,
    engine: Annotated[
        EngineChoice, typer.Option(help="Six processes over TCP, or the same nodes in one.")
    ] = EngineChoice.network,
    seed: common.SeedOption = None,
    assignments: common.SetOption = None,
    plugins: common.PluginOption = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Serve the live page, and run at a pace to follow.")
    ] = False,
    capture: common.CaptureOption = False,
    force: common.ForceOption = False,
    device: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="A Modbus/TCP device, in place of the simulation."),
    ] = None,
    remote: Annotated[
        bool, typer.Option("--allow-remote-writes", help="To a device beyond this machine.")
    ] = False,
) -> None:
    """Run a scenario once, and write its trace and summary."""
    from launch.engines import running

    if watch and engine is EngineChoice.local:
        raise InputError("--watch", "the local engine has no monitor process; use the network.")
    if device is not None and engine is EngineChoice.local:
        raise InputError("--device", "the local engine has no wall clock; use the network.")
    assignments = [*(assignments or ()), *[common.REAL_TIME] * (device is not None)]
    loaded = common.load_scenario(scenario, assignments, seed, plugins)
    address = None if device is None else _checked_device(device, loaded, remote=remote)
    folder = running.folder_for(out)
    with _pointing_to(folder):
        if watch:
            _watch(loaded, folder, address, force=force, capture=capture)
            return
        for warning in running.run_warnings(loaded, engine.value):
            if warning not in loaded.warnings:  # those were given on loading
                common.say(f"warning: {warning}")
        with common.progress_bar("steps", loaded.steps) as progress:
            result = running.run_quietly(
                loaded,
                folder,
                engine.value,
                force=force,
                capture=capture,
                progress=progress,
                device=address,
            )
    _print_results(loaded, result)


def _checked_device(text: str, scenario: "Scenario", *, remote: bool) -> Address:
    from protocol.modbus.client import checked_address
    from sigmaloop.scenario.scenario import experiment_of

    modbus = experiment_of(scenario).modbus
    address = checked_address(text, modbus, scenario.plant.m, remote=remote)
    if scenario.plant.m and (not modbus or modbus.safe is None):
        common.say("warning: without modbus.safe, the device keeps its last command at the end.")
    return address


@contextlib.contextmanager
def _pointing_to(folder: Path) -> Iterator[None]:
    from launch.engines.results import RunResult

    try:
        yield
    except KeyboardInterrupt:
        with contextlib.suppress(InputError):
            steps = RunResult.open(folder).summary["steps"]
            common.say(f"stopped after {steps:,} steps; the trace so far is in {folder}")
        raise


def _watch(
    scenario: "Scenario", out: Path | None, device: Address | None, *, force: bool, capture: bool
) -> None:
    from launch.engines.watching import watched_run

    def announce(url: str) -> None:
        common.say(f"The live page is at {url}")

    with contextlib.ExitStack() as page:
        with common.progress_bar("steps", scenario.steps) as progress:
            watched = watched_run(
                scenario,
                out,
                force=force,
                capture=capture,
                progress=progress,
                announce=announce,
                device=device,
            )
            result = page.enter_context(watched)
        with contextlib.suppress(KeyboardInterrupt):  # the run is over, so this is no failure
            _print_results(scenario, result)
            sys.stdout.flush()
            if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
                common.say("The page stays up until Ctrl-C.")
                while True:
                    time.sleep(3600)
            time.sleep(_LAST_LOOK)


def _print_results(scenario: "Scenario", result: "RunResult") -> None:
    from nodes.monitor.recording.latency import too_fast
    from sigmaloop.scenario.scenario import experiment_of

    if late := too_fast(result.summary):
        common.show(f"WARNING: {late}")
    for warning in result.summary.get("warnings", ()):
        common.show(f"WARNING: {warning}")
    bound = experiment_of(scenario).residual_bound
    common.show(scenario.title)
    for label, value in [*_lines(result.summary, bound), ("results", result.folder)]:
        common.show(f"  {label:<14}{value}")


def _lines(summary: Table, bound: float) -> Iterator[tuple[str, str]]:
    from launch.reports import wording

    steps = summary["steps"]
    yield "status", f"{summary['status']} after {steps:,} steps (seed {summary['seed']})"
    yield from wording.on_device(summary) if summary.get("device") else _simulated(summary, bound)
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


def _simulated(summary: Table, bound: float) -> Iterator[tuple[str, str]]:
    from launch.reports import wording

    twin = f"{summary['baseline_alarms']:,} in the attack-free twin"
    yield "alarms", f"{summary['alarms']:,} ({twin})"
    yield from wording.safety(summary)
    yield from wording.response(summary)
    if summary["attack_start"] is not None:
        yield from _attack_lines(summary, bound)


def _attack_lines(summary: Table, bound: float) -> Iterator[tuple[str, str]]:
    alarmed = f"{summary['attacked_alarms']:,} of {summary['attacked_steps']:,} steps"
    twin = f"{summary['baseline_attacked_alarms']:,} in the twin"
    yield "attack", f"from step {summary['attack_start']}; alarms on {alarmed} ({twin})"
    delay, time = summary["detection_delay"], summary["stealth_time"]
    alarm = "none" if delay is None else f"after {delay} steps"
    if delay is not None and delay == summary["baseline_delay"]:
        alarm += ", as in the twin"
    later = "" if delay is None else f" before it, and {summary['damage_after_alarm']:.4g} after"
    yield "first alarm", f"{alarm}; damage ‖Δe‖ = {summary['damage']:.4g}{later}"
    if time is None and (summary["rejected"] or summary["missing"] > summary["steps"] / 2):
        yield "stealth time", "no measure here: a rejected or lost packet has no residual"
    else:
        stealth = "never ended" if time is None else f"{time} steps"
        damage = f"stealth damage ‖Δe‖ = {summary['stealth_damage']:.4g}"
        yield "stealth time", f"{stealth} (M = {bound:g}); {damage}"
    yield "largest", f"‖Δz‖ = {summary['max_delta_z']:.6g}, ‖Δe‖ = {summary['max_delta_e']:.6g}"
