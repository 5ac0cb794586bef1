"""Finding and parsing scenario files."""

import re
from collections.abc import Callable
from pathlib import Path

import tomli_w

from sigmaloop.base.errors import InputError, suggest
from sigmaloop.base.folders import check_only_data
from sigmaloop.base.text import read_text, typed_path
from sigmaloop.scenario.typed_toml import parse_toml
from sigmaloop.spec.component import Table
from sigmaloop.spec.tables import match

BUILT_IN = Path(__file__).parent / "built_in"

_PLANT_SUFFIXES = (".mat", ".npz", ".npy", ".mtx", ".csv", ".xlsx", ".m")
_CAMPAIGN = ("scenario", "sweep", "cases")  # keys that no scenario has
_NUMBER_A_LINE = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")


def built_in_scenarios() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in BUILT_IN.glob("*.toml")))


def locate(source: str | Path, folder: Path = Path()) -> Path:
    """The file that `source` names: a path from `folder`, or else a built-in scenario."""
    path, built_in = typed_path(source, folder), built_in_scenarios()
    name = match(str(source), built_in)
    if name in built_in and not path.is_file():
        return built_in[name]
    if not path.exists() and not path.suffix and len(Path(source).parts) == 1:
        raise InputError(
            "scenario", f"'{source}' is neither a file nor a built-in; {suggest(name, built_in)}"
        )
    check_only_data(path, ["scenario.toml"])
    return path / "scenario.toml" if (path / "scenario.toml").is_file() else path


def read_toml(path: Path, key: str, warn: Callable[[str], None] = lambda _: None) -> Table:
    if path.suffix.lower() in _PLANT_SUFFIXES and path.is_file():
        log = f' For a log, use sigmaloop.identify("{path}").' * (path.suffix in (".csv", ".xlsx"))
        raise InputError(
            key,
            f'\'{path}\' is data, not TOML; for a plant, use Scenario(plant={{"file": "{path}"}}).'
            + log,
        )
    return parse_toml(read_text(path, key), path.name, warn)


def read_scenario(path: Path, warn: Callable[[str], None]) -> Table:
    if (path / "campaign.json").is_file():
        example = path / "scenarios" / "cell-0.toml"
        raise InputError(
            "scenario", f"'{path}' is a campaign's folder; give one of its cells, as {example}."
        )
    table = read_toml(path, "scenario", warn)
    if match("plant", table) not in table and any(match(key, table) in table for key in _CAMPAIGN):
        raise InputError(
            "scenario",
            f"'{path}' is a campaign, not one scenario; run it with "
            f'sigmaloop.campaign("{path}").',
        )
    return table


def write_toml(table: Table) -> str:
    """TOML with a matrix's row on one line, and without empty tables."""
    text = tomli_w.dumps({key: value for key, value in table.items() if value not in ({}, [])})
    return _NUMBER_A_LINE.sub(lambda row: f"[{' '.join(row[1].split())[:-1]}]", text)
