"""`sigmaloop analyse`."""

import json
from typing import Annotated

import typer

from launch.commands import common


def analyse(
    scenario: common.ScenarioArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    seed: common.SeedOption = None,
    assignments: common.SetOption = None,
    plugins: common.PluginOption = None,
) -> None:
    """Tell whether a plant is open to a stealthy attack, and whether its code exposes that."""
    import sigmaloop

    analysis = sigmaloop.analyse(common.load_scenario(scenario, assignments, seed, plugins))
    print(json.dumps(analysis.to_dict(), indent=2, allow_nan=False) if as_json else analysis)
