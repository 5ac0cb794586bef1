"""`sigmaloop report`."""

from pathlib import Path
from typing import Annotated

import typer

from launch.commands import common

ParquetOption = Annotated[
    bool, typer.Option("--parquet", help="Also write the tables as Parquet (needs PyArrow).")
]


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A campaign's or a run's folder.")],
    parquet: ParquetOption = False,
) -> None:
    """Write report.html, and its figures as PDF, for a campaign or a single run."""
    from launch.reports.writing import write_report

    common.show(write_report(folder, parquet=parquet))
