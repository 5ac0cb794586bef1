"""`sigmaloop list`."""

from enum import StrEnum
from typing import Annotated

import typer

from launch.commands import common


class Topic(StrEnum):
    plants = "plants"
    scenarios = "scenarios"
    attacks = "attacks"
    learners = "learners"
    codes = "codes"
    detectors = "detectors"
    estimators = "estimators"
    controllers = "controllers"


def catalogue(
    topic: Annotated[
        Topic | None,
        typer.Argument(metavar="TOPIC", case_sensitive=False, help=f"{', '.join(Topic)}."),
    ] = None,
    plugins: common.PluginOption = None,
) -> None:
    """Show the plants, scenarios, attacks, codes, detectors and other parts, with their keys."""
    from sigmaloop.plugins.registry import read_plugin
    from sigmaloop.scenario.catalogue import describe

    loaded = [read_plugin(path) for path in plugins or ()]
    common.show("\n\n".join(describe(each, loaded) for each in ([topic] if topic else Topic)))
