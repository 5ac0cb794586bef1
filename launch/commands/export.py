"""`sigmaloop export`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from launch.commands import common
from sigmaloop.display.progress import progress_shown


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A finished campaign's folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the data set. Default: DIR/dataset.")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="The first so many of each cell. Default: all.")
    ] = None,
    plugins: common.PluginOption = None,
    parquet: Annotated[
        bool, typer.Option("--parquet", help="Parquet in place of CSV (needs PyArrow).")
    ] = False,
    force: common.ForceOption = False,
) -> None:
    """Write a campaign's traces as a labelled data set, to train and test detectors on."""
    from launch.campaigns.result import CampaignFolder
    from launch.datasets import exporting

    campaign, out = CampaignFolder.open(folder), out or folder / exporting.USUAL_FOLDER
    scenarios = exporting.cell_scenarios(campaign, plugins or ())
    with progress_shown() as progress:
        written = exporting.export(
            campaign, scenarios, out, trials=trials, parquet=parquet, force=force,
            progress=partial(progress, "trials"),
        )  # fmt: skip
    for warning in written["warnings"]:
        common.say(f"warning: {warning}")
    meanings = "what the estimator saw: train on this alone", "what to predict", "the real signals"
    common.show(f"{written['trials']:,} trials in {out}")
    for name, meaning in zip(written["files"], meanings, strict=True):
        common.show(f"  {name:<22}{meaning}")
    common.show(f"  {exporting.INDEX:<22}a row a trial, with its cell and its split")
