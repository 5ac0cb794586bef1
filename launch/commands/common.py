"""Options and output that the commands share. Results go to stdout, all else to stderr."""

import contextlib
import gc
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigmaloop.base.terminal import printable
from sigmaloop.display.progress import progress_shown

if TYPE_CHECKING:
    from rich.console import Console

    from sigmaloop.scenario.scenario import Scenario

REAL_TIME = "clock.mode=wall-clock"

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a built-in's name.")
]
SeedOption = Annotated[int | None, typer.Option(metavar="N", help="Replaces the scenario's seed.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replaces a key, as in coding.period=5."),
]
PluginOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="Runs a Python file of your own parts, or an FMU."
    ),
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace what the folder holds.")]
CaptureOption = Annotated[
    bool, typer.Option("--capture", help="Record both attacked links in links.pcap.")
]


def console(*, width: int = 100) -> "Console":
    """Prints text as it is: a name from a scenario is never taken for markup."""
    from rich.console import Console

    return Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else width
    )


def show(text: object) -> None:
    print(printable(text), flush=True)


def say(sentence: str) -> None:
    print(printable(sentence), file=sys.stderr, flush=True)


@contextlib.contextmanager
def starting_up() -> Iterator[None]:
    """What imports make is never garbage, so the collector need not walk it, now or at the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def load_scenario(
    source: str, assignments: Sequence[str] | None, seed: int | None, plugins: Sequence[Path] | None
) -> "Scenario":
    from sigmaloop.scenario.overrides import parse_assignment
    from sigmaloop.scenario.scenario import Scenario

    overrides = dict(map(parse_assignment, assignments or ()))
    if seed is not None:
        overrides["seed"] = seed
    scenario = Scenario.load(source, overrides, plugins=plugins or ())
    say_remarks(scenario)
    return scenario


def say_remarks(scenario: "Scenario") -> None:
    for note in scenario.notes:
        say(f"note: {note}")
    for warning in scenario.warnings:
        say(f"warning: {warning}")


@contextlib.contextmanager
def progress_bar(task: str, total: int) -> Iterator[Callable[[int], None]]:
    """On a terminal; elsewhere nothing."""
    with progress_shown(log_every=math.inf) as progress:
        yield lambda done: progress(task, done, total)
