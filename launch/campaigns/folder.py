"""A campaign's folder. Every file appears whole or not at all, so any kill can be resumed."""

import contextlib
import fcntl
import hashlib
import json
import math
import os
import shutil
import tomllib
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

import sigmaloop
from nodes.monitor.recording import folder as run_folder
from nodes.monitor.recording.folder import occupied, unwritable
from sigmaloop.base.errors import ArgumentError, InputError, RunError
from sigmaloop.base.folders import check_only_data
from sigmaloop.spec.component import Table

if TYPE_CHECKING:
    from launch.campaigns.chunk import Block
    from launch.campaigns.plan import Plan

FORMAT = 1
MANIFEST, TRIALS, CELLS, CURVES = "campaign.json", "trials.csv", "cells.csv", "curves.csv"
REPORT, FIGURES, SCENARIOS = "report.html", "figures", "scenarios"
TABLES = (TRIALS, CELLS, CURVES)
BLOCKS = ".blocks"  # and any other work in progress

_LOCK = ".lock"
_ROUNDING = 1e-12
_FIGURES = ("heat-map-*", "trend-*", "roc*", "survival*", "run-*")
# A run's files too. The manifest is last, so that a clearing or a copy cut short is noticed.
_RESULTS = (
    *TABLES, REPORT, "trials.parquet", "cells.parquet", "trace.csv", "trace.parquet",
    "summary.json", "links.pcap", f"{SCENARIOS}/cell-*.toml", MANIFEST,
)  # fmt: skip
_NAMES = (*_RESULTS, _LOCK, f"{BLOCKS}/*", f"{FIGURES}/*.pdf")
_IDENTITY = {
    "trials": "`trials`", "seed": "`seed`", "engine": "`engine`", "window": "`window`",
    "axes": "the sweep", "plugins": "a plug-in", "scenarios": "the scenario or its plant",
    "title": "`title`",
}  # fmt: skip

Manifest = Table


def versions() -> dict[str, str]:
    """Of the code that a trial's digits depend on."""
    return {"sigmaloop": sigmaloop.__version__, "numpy": np.__version__}


def manifest_of(plan: "Plan", folder: Path) -> Manifest:
    """What `folder` must say of itself to be this campaign's."""
    scenarios = hashlib.sha256()
    for cell in plan.cells:
        scenarios.update(cell.scenario.to_toml().encode())
    digest = scenarios.hexdigest()
    with contextlib.suppress(InputError):
        recorded = read_manifest(folder)["scenarios"]
        if recorded != digest and _holds_these_cells(folder, plan):
            digest = recorded
    return {
        "format": FORMAT,
        "finished": False,
        "title": plan.title,
        "trials": plan.trials,
        "seed": plan.seed,
        "engine": plan.engine,
        "window": plan.window,
        "axes": [
            {"name": axis.name, "keys": axis.keys, "labels": list(axis.labels)}
            for axis in plan.axes
        ],
        "scenarios": digest,
        "plugins": [
            {"name": plugin.name, "sha256": hashlib.sha256(plugin.source.encode()).hexdigest()}
            for plugin in plan.plugins
        ],
        "warnings": list(plan.warnings),
        "versions": versions(),
    }


def read_manifest(folder: Path) -> Manifest:
    check_only_data(folder, _NAMES)
    try:
        manifest: Manifest = json.loads((folder / MANIFEST).read_bytes())
        later = int(manifest["format"]) > FORMAT
        whole = {*_IDENTITY, "finished", "warnings", "versions"} <= manifest.keys()
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        later = whole = False
    if later:
        raise InputError("", f"{folder} is from a later sigmaloop; upgrade to open it.")
    if not whole:
        raise InputError("", f"{folder} has no readable {MANIFEST}; give a campaign's folder.")
    return manifest


def write_manifest(folder: Path, manifest: Manifest) -> None:
    with replacing(folder / MANIFEST) as file:
        file.write(json.dumps(manifest, indent=2).encode() + b"\n")


def recorded_seed(folder: Path) -> int | None:
    with contextlib.suppress(InputError):
        if isinstance(seed := read_manifest(folder)["seed"], int) and 0 <= seed < 2**63:
            return seed
    return None


@contextlib.contextmanager
def claimed(folder: Path, wanted: Manifest, *, force: bool) -> Iterator[bool]:
    """Hold the folder for this campaign, and say whether it has already finished there."""
    check_only_data(folder, _NAMES)
    with contextlib.ExitStack() as stack:
        try:
            if not force and not (folder / _LOCK).exists():
                _holds_finished(folder, wanted)  # so that a refusal leaves nothing behind
            folder.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((folder / _LOCK).open("ab"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # released even by SIGKILL
            stack.enter_context(run_folder.locked(folder))  # against a single run
            if force:
                _clear(folder)
            finished = _holds_finished(folder, wanted)
            if not (folder / MANIFEST).exists():
                discard_blocks(folder)  # without a manifest, they could be any campaign's
        except BlockingIOError:
            raise ArgumentError(
                "out", f"another campaign is writing {folder}; wait, or choose another folder."
            ) from None
        except OSError as error:
            raise unwritable(folder, error.strerror) from None
        yield finished


@contextlib.contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """Write a file that readers see whole or not at all. `durable` holds over a power cut too."""
    try:
        path.parent.mkdir(exist_ok=True)
        with run_folder.drafted(path) as draft, draft.open("wb") as file:
            yield file
            file.flush()
            if durable:
                os.fsync(file.fileno())
    except OSError as error:
        raise RunError(
            f"cannot write {path} ({error.strerror or error}); what is finished is kept, so make "
            "room or mend the folder, and run it again."
        ) from None


def scenario_path(folder: Path, cell: int) -> Path:
    return folder / SCENARIOS / f"cell-{cell}.toml"


def block_path(folder: Path, block: "Block") -> Path:
    return folder / BLOCKS / f"{block.cell}-{block.first}-{block.trials}.npz"


def is_stored(folder: Path, block: "Block") -> bool:
    """Whether the block is there with the right checksums; a power cut may have torn it."""
    try:
        with zipfile.ZipFile(block_path(folder, block)) as archive:
            return archive.testzip() is None
    except (OSError, zipfile.BadZipFile, EOFError):
        return False


def discard_blocks(folder: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        shutil.rmtree(folder / BLOCKS)


def _holds_finished(folder: Path, wanted: Manifest) -> bool:
    """Raises if the folder holds any results but this very campaign's."""
    try:
        found = read_manifest(folder)
    except InputError:
        for pattern in _RESULTS:
            for path in folder.glob(pattern):
                name = path.relative_to(folder)
                raise occupied(folder, f"already holds {name}") from None
        return False
    for key, words in _IDENTITY.items():
        if found[key] != wanted[key]:
            raise occupied(folder, f"holds a campaign in which {words} has changed since")
    return bool(found["finished"]) and all((folder / name).exists() for name in TABLES)


def _holds_these_cells(folder: Path, plan: "Plan") -> bool:
    """Whether the folder's scenarios are the plan's, to rounding. Another SciPy may sample a
    continuous plant differently in the last bit, and that is no change to the campaign.
    """
    try:
        return all(
            _alike(
                tomllib.loads(scenario_path(folder, cell.number).read_text(encoding="utf-8")),
                tomllib.loads(cell.scenario.to_toml()),
            )
            for cell in plan.cells
        )
    except (OSError, ValueError):
        return False


def _alike(stored: object, wanted: object) -> bool:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        same_keys = stored.keys() == wanted.keys()
        return same_keys and all(_alike(stored[key], wanted[key]) for key in stored)
    if isinstance(stored, list) and isinstance(wanted, list):
        return len(stored) == len(wanted) and all(map(_alike, stored, wanted))
    if isinstance(stored, float) and isinstance(wanted, float):
        return math.isclose(stored, wanted, rel_tol=_ROUNDING)
    return stored == wanted


def files_of(folder: Path) -> list[Path]:
    patterns = (*[f"{FIGURES}/{name}.pdf" for name in _FIGURES], *_RESULTS)
    return [path for pattern in patterns for path in folder.glob(pattern)]


def _clear(folder: Path) -> None:
    discard_blocks(folder)
    for path in files_of(folder):
        path.unlink()
