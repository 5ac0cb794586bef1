"""JSON files: an object of named matrices, perhaps nested, or one bare matrix."""

import json
from pathlib import Path
from typing import Any

from sigmaloop.base.errors import InputError
from sigmaloop.plant.files.workspace import Workspace, join


def parse_json(text: str, path: Path, key: str) -> object:
    """A `Workspace`, or the nested lists of a file that holds one matrix."""

    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        members: dict[str, object] = {}
        for name, value in pairs:
            if members.setdefault(name.strip(), value) != value:
                raise InputError(key, f"'{path}' gives {name} twice; keep one.")
        return members

    try:
        document = json.loads(text, object_pairs_hook=without_repeats, parse_int=float)
        if not _has_members(document):
            return document
        workspace = Workspace(f"'{path.name}'")
        _add(workspace, "", document)
    except json.JSONDecodeError as error:
        raise InputError(
            key,
            f"'{path}' is not valid JSON ({error.msg.lower()}); "
            f"mend line {error.lineno}, column {error.colno}.",
        ) from None
    except RecursionError:
        raise InputError(key, f"'{path}' is nested too deeply; save only the model.") from None
    return workspace


def _has_members(value: object) -> bool:
    return isinstance(value, dict) or (
        isinstance(value, list) and any(isinstance(entry, dict) for entry in value)
    )


def _add(workspace: Workspace, name: str, value: Any) -> None:
    if _has_members(value):
        for member, content in value.items() if isinstance(value, dict) else enumerate(value):
            _add(workspace, join(name, str(member)), content)
    elif value is not None:
        workspace.variables[name] = value
