"""`sigmaloop analyse`."""

import json
from typing import Annotated

import typer

from launch.commands import common
from sigmaloop.display.progress import progress_shown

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
    from sigmaloop.analysis import verdict

    loaded = common.load_scenario(scenario, assignments, seed, plugins)
    with progress_shown(log_every=_SECONDS_A_LOG_LINE) as shown:
        analysis = verdict.analyse(
            loaded, trials=not no_trials, progress=lambda task, share: shown(task, share, 1)
        )
    common.show(json.dumps(analysis.to_dict(), indent=2, allow_nan=False) if as_json else analysis)
