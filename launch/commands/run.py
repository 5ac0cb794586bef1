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
from sigmaloop.base.errors import InputError

if TYPE_CHECKING:
    from launch.engines.results import RunFolder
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
    from launch.engines import running, supervisor
    from launch.engines.device import checked_device

    if watch and engine is EngineChoice.local:
        raise InputError("--watch", "the local engine has no monitor process; use the network.")
    if device is not None:
        assignments = [*(assignments or ()), common.REAL_TIME]
    loaded = common.load_scenario(scenario, assignments, seed, plugins)
    address = None if device is None else checked_device(device, loaded, engine, remote=remote)
    folder = running.folder_for(out)
    network = supervisor.Network(capture, address, _announce if watch else None)
    for warning in running.run_warnings(loaded, engine.value, address):
        if warning not in loaded.warnings:  # those were given on loading
            common.say(f"warning: {warning}")
    with contextlib.ExitStack() as page:
        with _pointing_to(folder), common.progress_bar("steps", loaded.steps) as progress:
            finished = running.finished_run(
                loaded, folder, engine.value, force=force, progress=progress, network=network
            )
            result = page.enter_context(finished)
        with contextlib.suppress(KeyboardInterrupt):  # the run is over, so this is no failure
            _print_results(loaded, result)
            if watch:
                _stay_for_the_page()


@contextlib.contextmanager
def _pointing_to(folder: Path) -> Iterator[None]:
    from launch.engines.results import RunFolder

    try:
        yield
    except KeyboardInterrupt:
        with contextlib.suppress(InputError):
            steps = RunFolder.open(folder).summary["steps"]
            common.say(f"stopped after {steps:,} steps; the trace so far is in {folder}")
        raise


def _announce(url: str) -> None:
    common.say(f"The live page is at {url}")


def _stay_for_the_page() -> None:
    sys.stdout.flush()
    if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
        common.say("The page stays up until Ctrl-C.")
        while True:
            time.sleep(3600)
    time.sleep(_LAST_LOOK)


def _print_results(scenario: "Scenario", result: "RunFolder") -> None:
    from launch.reports.run_words import as_text
    from launch.reports.stored_run import StoredRun
    from sigmaloop.scenario.scenario import table_of_scenario

    run = StoredRun(result.folder, result.summary, table_of_scenario(scenario))
    common.show(as_text(run, ("results", str(result.folder))))
