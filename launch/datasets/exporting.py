"""Writing a data set's folder. docs/data-sets.md describes it."""

import contextlib
import json
import math
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import scipy.linalg  # noqa: F401  (loaded now, so that the limit on threads reaches its BLAS)
from threadpoolctl import threadpool_limits

from launch.campaigns.columns import csv_line
from launch.campaigns.folder import read_manifest, replacing, scenario_path, versions
from launch.campaigns.parquet import check_parquet
from launch.campaigns.result import CampaignFolder
from launch.campaigns.running import check_count
from launch.datasets.spill import NUMBERS_AT_ONCE
from launch.datasets.trials import Rerun, Trial
from launch.datasets.writers import Write, csv_table, parquet_table
from nodes.monitor.recording.folder import occupied, unwritable
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import ArgumentError
from sigmaloop.base.folders import check_only_data
from sigmaloop.base.names import shown_name
from sigmaloop.scenario.scenario import Scenario, experiment_of, plugin_list
from sigmaloop.simulation.traces import FILES, WHOLE, column_names
from sigmaloop.spec.component import Table

FORMAT = 1
MANIFEST, INDEX = "dataset.json", "index.csv"
USUAL_FOLDER = "dataset"  # in the campaign's

_KEYS = ("trial", "step")
_RESULTS = ("status", "steps", "attack_start", "unsafe_step", "trip_step")
_TEST_EVERY = 5  # seeds
_BYTES_A_NUMBER = {"csv": 12, "parquet": 4}  # lower bounds

Part = dict[str, Array]  # some rows of a trial, by column


def cell_scenarios(campaign: CampaignFolder, plugins: Iterable[object]) -> list[Scenario]:
    paths = [scenario_path(campaign.folder, cell["cell"]) for cell in campaign.cells]
    plugins = plugin_list(plugins)  # an iterator would be spent on the first cell
    return [Scenario.load(path, plugins=plugins) for path in paths]


def export(
    campaign: CampaignFolder, scenarios: Sequence[Scenario], out: Path, *, trials: int | None,
    parquet: bool, force: bool, progress: Callable[[int, int], None],
) -> Table:  # fmt: skip
    """Gives what it wrote in dataset.json."""
    manifest, suffix = read_manifest(campaign.folder), "parquet" if parquet else "csv"
    check_count("trials", trials, manifest["trials"])
    if parquet:
        check_parquet()
    experiments = [experiment_of(each) for each in scenarios]
    rerun = Rerun(campaign, experiments, trials or manifest["trials"])
    models = [each.model for each in experiments]
    files = {f"{file}.{suffix}": [*_KEYS, *column_names(file, models)] for file in FILES}
    if out == campaign.folder / USUAL_FOLDER:
        check_only_data(campaign.folder, [USUAL_FOLDER])
    needed = rerun.rows * sum(map(len, files.values())) * _BYTES_A_NUMBER[suffix]
    _make_room(out, needed + rerun.scratch_bytes, force)
    axes = [axis["name"] for axis in manifest["axes"]]
    cells = [_described(*pair, axes) for pair in zip(campaign.cells, scenarios, strict=True)]
    differing = _write_tables(out, files, cells, rerun, progress)
    described = {
        "format": FORMAT,
        "title": manifest["title"],
        "trials": rerun.total,
        "files": files,
        "cells": cells,
        "warnings": [_mismatch(differing, rerun.total)] * bool(differing),
        "versions": versions(),
    }
    with replacing(out / MANIFEST) as file:
        file.write(json.dumps(described, indent=2).encode() + b"\n")
    return described


def _make_room(out: Path, needed: int, force: bool) -> None:
    tables = (f"{file}.{suffix}" for file in FILES for suffix in _BYTES_A_NUMBER)
    taken = [out / name for name in (MANIFEST, INDEX, *tables) if (out / name).exists()]
    if taken and not force:
        raise occupied(out, f"already holds {taken[0].name}")
    try:
        out.mkdir(parents=True, exist_ok=True)
        if needed > (free := shutil.disk_usage(out).free):
            raise ArgumentError(
                "trials",
                f"these need {needed / 1e6:,.0f} MB or more, and the disk of {out} has "
                f"{free / 1e6:,.0f} MB free; export fewer.",
            )
        for path in taken:
            path.unlink()
    except OSError as error:
        raise unwritable(out, error.strerror) from None


def _described(cell: Table, scenario: Scenario, axes: Sequence[str]) -> Table:
    plant, attacks = scenario.plant, experiment_of(scenario).attacker.attacks
    return {
        "cell": cell["cell"],
        "axes": {name: cell[name] for name in axes},
        "attack_kinds": " + ".join(each.attack.kind for each in attacks) or "none",
        "dt": plant.dt,
        **{
            key: list(map(shown_name, getattr(plant, key)))
            for key in ("states", "inputs", "outputs")
        },
    }


def _write_tables(
    out: Path, files: dict[str, list[str]], cells: Sequence[Table], rerun: Rerun,
    progress: Callable[[int, int], None],
) -> int:  # fmt: skip
    """Gives the number of trials that differ from the campaign's."""
    differing, rows_at_once = 0, NUMBERS_AT_ONCE // sum(map(len, files.values()))
    with contextlib.ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # as in the campaign
        index = stack.enter_context(replacing(out / INDEX))
        scratch = stack.enter_context(tempfile.TemporaryFile(dir=out))
        writers: list[tuple[list[str], Write]] = []
        for name, columns in files.items():
            table = parquet_table if name.endswith(".parquet") else csv_table
            writers.append(
                (columns, stack.enter_context(table(out / name, columns, {*_KEYS, *WHOLE})))
            )
        header = ["trial", "split", "cell", *cells[0]["axes"], "attack_kinds", "seed", *_RESULTS]
        index.write(csv_line(header).encode())
        progress(0, rerun.total)

        def parts() -> Iterator[Part]:
            nonlocal differing
            for trial in rerun.trials(scratch):
                yield from trial.parts
                index.write(_index_row(trial, cells[trial.cell]))
                differing += not trial.agrees
                progress(trial.number + 1, rerun.total)

        for some in _gathered(parts(), rows_at_once):
            for columns, write in writers:
                write({name: _joined(some, name) for name in columns})
    return differing


def _gathered(parts: Iterable[Part], rows: int) -> Iterator[list[Part]]:
    """Short trials are written together, since each write is a row group in Parquet."""
    some: list[Part] = []
    held = 0
    for part in parts:
        some.append(part)
        if (held := held + len(part["step"])) >= rows:
            yield some
            some, held = [], 0
    if some:
        yield some


def _joined(parts: Sequence[Part], name: str) -> Array:
    """A plant with fewer signals than the others leaves the rest empty."""
    return np.concatenate([each[name] if name in each else np.nan * each["step"] for each in parts])


def _index_row(trial: Trial, cell: Table) -> bytes:
    """Cells share their noise, so all the trials of one seed must fall on one side of the split."""
    split = "test" if trial.seed % _TEST_EVERY == _TEST_EVERY - 1 else "train"
    labels = [trial.cell, *cell["axes"].values(), cell["attack_kinds"], trial.seed]
    results = [_whole(trial.results[name]) for name in _RESULTS]
    return csv_line([trial.number, split, *labels, *results]).encode()


def _whole(value: object) -> object:
    if isinstance(value, float):
        return None if math.isnan(value) else int(value)
    return value


def _mismatch(differing: int, total: int) -> str:
    return (
        f"{differing:,} of the {total:,} trials differ from their rows of trials.csv. The labels "
        "fit these traces, but the campaign's figures may not: it ran on the wall clock or with "
        "other plug-ins, or a learner has magnified rounding."
    )
