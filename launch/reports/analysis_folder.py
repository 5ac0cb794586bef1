"""The folder of `sigmaloop analyse --out`."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from launch.campaigns.folder import replacing
from nodes.monitor.recording.folder import CAMPAIGN, SUMMARY, occupied, unwritable
from sigmaloop.analysis.result import Analysis
from sigmaloop.base.errors import ArgumentError
from sigmaloop.base.folders import check_only_data
from sigmaloop.scenario.files import write_toml
from sigmaloop.scenario.scenario import Scenario, seed_was_drawn, table_of_scenario

REPORT, PROTECTED, BREACH = "report.html", "protected.toml", "breach.toml"
CERTIFICATES = "certificates.npz"
_FILES = REPORT, PROTECTED, BREACH, CERTIFICATES


def make_room(folder: Path, *, force: bool) -> None:
    """Before the work, so that a wrong folder costs no wait. Nothing is removed yet."""
    check_only_data(folder, _FILES)
    try:
        if any((folder / name).exists() for name in (SUMMARY, CAMPAIGN)):
            raise ArgumentError("out", f"{folder} holds results; choose another folder.")
        if (taken := [name for name in _FILES if (folder / name).exists()]) and not force:
            raise occupied(folder, f"already holds {taken[0]}")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error.strerror) from None


def write(folder: Path, analysis: Analysis, scenario: Scenario) -> Iterator[Path]:
    """An earlier defence is removed where none is known now, so that nobody trusts it."""
    contents: dict[str, bytes | None] = dict.fromkeys(_FILES[1:])
    if analysis.defence is not None:
        table = table_of_scenario(scenario.replace(analysis.defence))
        if seed_was_drawn(scenario):  # a fixed seed would repeat the keys in every run
            del table["seed"]
        contents[PROTECTED] = write_toml(table).encode()
    for breach in analysis.breaches[:1]:
        keys = {"attacks": breach.attacks, "seed": breach.seed or 0}
        contents[BREACH] = scenario.replace(keys).to_toml().encode()
    if analysis.certificates:
        np.savez(packed := io.BytesIO(), **analysis.certificates)  # type: ignore[arg-type]
        contents[CERTIFICATES] = packed.getvalue()
    try:
        for name, data in contents.items():
            if data is None:
                (folder / name).unlink(missing_ok=True)
                continue
            with replacing(folder / name) as file:
                file.write(data)
            yield folder / name
    except OSError as error:
        raise unwritable(folder, error.strerror) from None
    yield analysis.report(folder / REPORT)
