"""`sigmaloop identify` and `sigmaloop detect`."""

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import sigmaloop
from launch.commands import common
from sigmaloop.spec.component import Table


def _columns(text: str) -> Any:
    return typer.Option(
        metavar="COLUMNS", help=f"{text}: names or numbers from 0, split by commas."
    )


LogArgument = Annotated[Path, typer.Argument(metavar="LOG", help="Delimited text or a workbook.")]
Inputs = Annotated[str | None, _columns("The plant's inputs")]
Outputs = Annotated[str | None, _columns("The plant's outputs")]
Time = Annotated[str | None, typer.Option(metavar="COLUMN", help="The time, if it is not found.")]
Dt = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="A step's length; a timed log is resampled.")
]
Dates = Annotated[
    str | None, typer.Option(metavar="ORDER", help="dmy, mdy or ymd, if that is open.")
]
Decimal = Annotated[
    str | None, typer.Option(metavar="MARK", help="The decimal mark, if that is open.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def identify(
    log: LogArgument,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The scenario to write.")] = None,
    inputs: Inputs = None,
    outputs: Outputs = None,
    ignore: Annotated[str | None, _columns("What is neither")] = None,
    held_out: Annotated[
        float, typer.Option(metavar="SHARE", help="The last part, which only judges the fit.")
    ] = 0.3,
    feedthrough: Annotated[
        bool | None, typer.Option(help="A row's inputs already show in its outputs.")
    ] = None,
    time: Time = None,
    dt: Dt = None,
    dates: Dates = None,
    decimal: Decimal = None,
    as_json: Json = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Fit a model to a recorded log, and write a scenario of it."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are printed below
        found = sigmaloop.identify(
            log, out, inputs=inputs, outputs=outputs, ignore=ignore, held_out=held_out,
            feedthrough=feedthrough, time=time, dt=dt, dates=dates, decimal=decimal, force=force,
        )  # fmt: skip
    data = found.to_dict()
    _report(data, found, as_json=as_json, known=() if as_json else data["doubts"])
    common.say(
        f"wrote {out} and {out.with_suffix('.html')}" if out else "Add --out FILE to keep it."
    )


def detect(
    scenario: common.ScenarioArgument,
    log: LogArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the trace, the summary and a report.")
    ] = None,
    normal: Annotated[
        Path | None,
        typer.Option(metavar="LOG", help="A log without attacks, to set the threshold."),
    ] = None,
    labels: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Marks the attacks, to score against.")
    ] = None,
    attack: Annotated[
        int | None, typer.Option(metavar="N", help="Add the scenario's sensor attack N, from 0.")
    ] = None,
    inputs: Inputs = None,
    outputs: Outputs = None,
    time: Time = None,
    dt: Dt = None,
    dates: Dates = None,
    decimal: Decimal = None,
    assignments: common.SetOption = None,
    plugins: common.PluginOption = None,
    as_json: Json = False,
    force: common.ForceOption = False,
) -> None:
    """Run a scenario's filter and detectors over a recorded log."""
    loaded = common.load_scenario(scenario, assignments, None, plugins)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are printed below
        found = sigmaloop.detect(
            loaded, log, out, normal=normal, labels=labels, attack=attack, inputs=inputs,
            outputs=outputs, time=time, dt=dt, dates=dates, decimal=decimal, force=force,
        )  # fmt: skip
    _report(found.summary, found, as_json=as_json)
    if out:
        common.say(f"report: {out / 'report.html'}")


def _report(data: Table, found: object, *, as_json: bool, known: tuple[str, ...] = ()) -> None:
    """`known` are warnings that the text has already."""
    for note in data["notes"]:
        common.say(f"note: {note}")
    for warning in (each for each in data["warnings"] if each not in known):
        common.say(f"warning: {warning}")
    common.show(json.dumps(data, indent=2, allow_nan=False) if as_json else found)
