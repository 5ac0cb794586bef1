"""Finding and parsing scenario files."""

import re
import tomllib
from pathlib import Path

import tomli_w

from sigmaloop.errors import InputError, suggest
from sigmaloop.scenario.tables import Table, match
from sigmaloop.text import read_text

BUILT_IN = Path(__file__).parent.parent / "scenarios"

_NUMBER_A_LINE = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")


def built_in_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}


def locate(source: str | Path, folder: Path = Path()) -> Path:
    """The file that `source` names: a path from `folder`, or else a built-in scenario."""
    path, built_in = folder / source, built_in_scenarios()
    name = match(str(source), built_in)
    if name in built_in and not path.is_file():
        return built_in[name]
    if not path.exists() and not path.suffix and len(Path(source).parts) == 1:
        raise InputError(
            "scenario", f"'{source}' is neither a file nor a built-in; {suggest(name, built_in)}"
        )
    return path / "scenario.toml" if (path / "scenario.toml").is_file() else path


def read_toml(path: Path, key: str) -> Table:
    text = read_text(path, key)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(path.name, f"this is not valid TOML: {error}.") from None


def write_toml(table: Table) -> str:
    """TOML with a matrix's row on one line, and without empty tables."""
    text = tomli_w.dumps({key: value for key, value in table.items() if value not in ({}, [])})
    return _NUMBER_A_LINE.sub(lambda row: f"[{' '.join(row[1].split())[:-1]}]", text)
