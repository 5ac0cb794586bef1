"""`sigmaloop analyse`."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from typing import Annotated

import typer

from launch.commands import common

_SECONDS_A_LOG_LINE = 5


def analyse(
    scenario: common.ScenarioArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    seed: common.SeedOption = None,
    assignments: common.SetOption = None,
    plugins: common.PluginOption = None,
    no_trials: Annotated[
        bool,
        typer.Option("--no-trials", help="Skip the attack trials, and give only the formulas."),
    ] = False,
) -> None:
    """Tell whether an attacker can move the plant past its limits without an alarm."""
    from threadpoolctl import threadpool_limits

    from sigmaloop.analysis import verdict

    loaded = common.load_scenario(scenario, assignments, seed, plugins)
    # On small matrices, threads only wait for each other.
    with _progress() as progress, threadpool_limits(1 if loaded.plant.n < 100 else None):
        analysis = verdict.analyse(loaded, trials=not no_trials, progress=progress)
    common.show(json.dumps(analysis.to_dict(), indent=2, allow_nan=False) if as_json else analysis)


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[str, float], None]]:
    """A bar for each task on a terminal, and in a log a line now and then."""
    shown, logged = "", time.monotonic()
    with contextlib.ExitStack() as stack:
        bar: Callable[[int], None]

        def update(task: str, share: float) -> None:
            nonlocal bar, shown, logged
            if task != shown:
                stack.close()
                shown, bar = task, stack.enter_context(common.progress_bar(task, 100))
            bar(round(100 * share))
            if not sys.stderr.isatty() and time.monotonic() - logged > _SECONDS_A_LOG_LINE:
                logged = time.monotonic()
                common.say(f"{task}: {share:.0%}")

        yield update
