"""A result's files, wherever they are: in its folder, or in memory until it is saved."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from nodes.monitor.recording.folder import unwritable
from sigmaloop.base.errors import ArgumentError, RunError

Files = Mapping[str, bytes]  # by their paths from the folder


@contextlib.contextmanager
def working_folder(out: str | Path | None) -> Iterator[Path]:
    """`out`, or else one that is gone afterwards."""
    if out is not None:
        yield Path(out)
        return
    with tempfile.TemporaryDirectory(prefix="sigmaloop-") as scratch:
        try:
            yield Path(scratch)
        except RunError as error:
            error.add_note("Nothing is kept of work that has no folder; give `out` for that.")
            raise


def read_files(files: Sequence[Path], folder: Path) -> Files:
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@contextlib.contextmanager
def on_disk(folder: Path | None, files: Files, *left_out: str) -> Iterator[Path]:
    """For the readers, which all take a folder. Large files may be left out."""
    with working_folder(folder) as place:
        for name in files.keys() - set(left_out):
            (place / name).parent.mkdir(exist_ok=True)
            (place / name).write_bytes(files[name])
        yield place


def copy_files(files: Sequence[Path], source: Path, out: Path) -> None:
    try:
        for path in files:
            (target := out / path.relative_to(source)).parent.mkdir(exist_ok=True)
            shutil.copyfile(path, target)
    except OSError as error:
        raise unwritable(out, error.strerror) from None


def report_path(folder: Path | None, path: str | Path | None) -> Path | None:
    if folder is None and path is None:
        raise ArgumentError("path", 'this result has no folder; name a file, as "report.html".')
    return None if path is None else Path(path)
