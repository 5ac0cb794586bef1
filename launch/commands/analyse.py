"""`sigmaloop analyse`."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from launch.commands import common
from sigmaloop.display.progress import progress_shown

if TYPE_CHECKING:
    from sigmaloop.analysis.result import Analysis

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
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the report, the defence, a breach and the proofs."),
    ] = None,
    force: common.ForceOption = False,
    tolerate: Annotated[
        int, typer.Option(metavar="N", help="With several devices, judge a theft of up to N.")
    ] = 1,
) -> None:
    """Tell whether an attacker can take the plant past its limits, and what keeps it safe."""
    with common.starting_up():
        from sigmaloop.analysis import report
        from sigmaloop.analysis.analyse import analysed

    loaded = common.load_scenario(scenario, assignments, seed, plugins)
    if out:
        from launch.reports import analysis_folder  # slow to import

        analysis_folder.make_room(out, force=force)
    with ExitStack() as bar:
        shown = bar.enter_context(progress_shown(log_every=_SECONDS_A_LOG_LINE))

        def announce(analysis: "Analysis") -> None:
            """The bar is taken down meanwhile, or it would be drawn over the verdict."""
            nonlocal shown
            if not as_json:
                bar.close()
                common.show(report.opening(analysis) + "\n")
                shown = bar.enter_context(progress_shown(log_every=_SECONDS_A_LOG_LINE))

        analysis = analysed(
            loaded, not no_trials, lambda task, at: shown(task, at, 1), announce, tolerate
        )
    if as_json:
        common.show(json.dumps(analysis.to_dict(), indent=2, allow_nan=False))
    else:
        common.show(report.details(analysis))
    if out:
        for path in analysis_folder.write(out, analysis, loaded):
            common.say(f"wrote {path}")
