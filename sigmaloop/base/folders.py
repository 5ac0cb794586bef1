"""A folder may be a stranger's, so nothing in it may lead a command to a file outside."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from fnmatch import fnmatch
from pathlib import Path

from sigmaloop.base.errors import InputError


def check_only_data(folder: Path, patterns: Iterable[str]) -> None:
    """Call this before using the files that match. Other files are no business of ours."""
    home = Path(os.path.realpath(folder))
    for path in _matches(folder, [each.split("/") for each in patterns]):
        if not Path(os.path.realpath(path)).is_relative_to(home):
            raise InputError(
                "",
                f"{path} is a link that leads out of {folder}, and those are never followed; "
                "remove it, or put a copy in its place.",
            )
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError("", f"{path} is a pipe or a device, and not a file; remove it.")


def _matches(folder: Path, patterns: list[list[str]]) -> Iterator[Path]:
    """A folder comes before what it holds. `glob` would miss a link to nothing."""
    paths = []
    with contextlib.suppress(OSError, ValueError):  # whoever opens it gives the reason
        paths = list(folder.iterdir())
    for path in paths:
        # Some file systems ignore case.
        if rests := [rest for first, *rest in patterns if fnmatch(path.name.lower(), first)]:
            yield path
            if deeper := [each for each in rests if each]:
                yield from _matches(path, deeper)
