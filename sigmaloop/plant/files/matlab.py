"""MATLAB files, v4 to v7.3. SciPy reads what it can; v7.3 and objects need the mat-io extra."""

import contextlib
import struct
import zlib
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_FILE_BYTES
from sigmaloop.base.text import read_bytes, too_large
from sigmaloop.plant.files.confined import confined
from sigmaloop.plant.files.objects import MODELS, Saved, add_value
from sigmaloop.plant.files.workspace import Workspace
from sigmaloop.spec.component import Table

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a zlib element in a v7 file
_BEST_COMPRESSION = 1100  # that zlib can reach


def read_mat(path: Path, key: str) -> Workspace:
    damaged = InputError(
        key, f"'{path}' is damaged or not a MAT-file; save it again with save -v7."
    )
    header, size = read_bytes(path, key, _HEADER_BYTES), path.stat().st_size
    if header.startswith((b"Octave-1-", b"\x89HDF", b"\x1f\x8b")):
        raise InputError(
            key, f"'{path}' is in a binary format of Octave's own; save it again with save -v7."
        )
    is_hdf5 = header[124:] in (b"\0\2IM", b"\2\0MI")
    if is_hdf5:
        _need_mat_io(path, key, "is a v7.3 file", "save it with save -v7")
        size += confined(partial(_hdf5_bytes, path, key), size, damaged)
    elif header[126:] in (b"IM", b"MI"):
        try:
            size = _v5_bytes(path, "<" if header[126:] == b"IM" else ">")
        except (zlib.error, struct.error):
            raise damaged from None
    if size > MAX_FILE_BYTES:
        raise too_large(path, key, size)
    for library in ("scipy.io", "scipy.linalg", "matio"):
        with contextlib.suppress(ImportError):
            import_module(library)
    size = min(size, _BEST_COMPRESSION * path.stat().st_size)
    return confined(partial(_read, path, key, is_hdf5), size, damaged)


def _read(path: Path, key: str, is_hdf5: bool) -> Workspace:
    workspace = Workspace(f"'{path.name}'")
    for name, value in (_by_mat_io(path) if is_hdf5 else _load(path, key)).items():
        if not name.startswith("__"):
            add_value(workspace, name, value)
    return workspace


def _load(path: Path, key: str) -> Table:
    from scipy.io import loadmat

    with path.open("rb") as file:
        variables: Table = loadmat(file)
    # Objects live in this block of bytes, where their toolboxes leave their names.
    objects = np.asarray(variables.get("__function_workspace__", 0)).tobytes()
    if b"ltipack" in objects or b"idpack" in objects:
        _need_mat_io(path, key, "holds a model object", "save the matrices from ssdata")
        return _by_mat_io(path)
    if (last := variables.pop("None", None)) is not None:  # all that SciPy keeps of objects
        name, _, kind = (each.decode(errors="replace") for each in last.item()[:3])
        if kind in MODELS:
            with contextlib.suppress(ImportError):
                return _by_mat_io(path)
        variables[name] = Saved(kind, {})
    return variables


def _by_mat_io(path: Path) -> Table:
    return dict(import_module("matio").load_from_mat(str(path), raw_data=True))


def _need_mat_io(path: Path, key: str, reason: str, alternative: str) -> None:
    try:
        import_module("matio")
    except ImportError:
        raise InputError(
            key,
            f"'{path}' {reason}, which needs the matlab extra; "
            f"run pip install 'sigmaloop[matlab]', or {alternative}.",
        ) from None


def _v5_bytes(path: Path, byte_order: str) -> int:
    """The size once decompressed, from the tag at the start of each variable."""
    total = 0
    with path.open("rb") as file:
        file.seek(_HEADER_BYTES)
        while len(tag := file.read(8)) == 8 and total <= MAX_FILE_BYTES:
            kind, size = struct.unpack(f"{byte_order}II", tag)
            if not size:
                break
            following = file.tell() + size
            if kind == _COMPRESSED:
                inner_tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                _, size = struct.unpack(f"{byte_order}II", inner_tag)
            total += size
            file.seek(following)
    return total


def _hdf5_bytes(path: Path, key: str) -> int:
    """The size once decompressed, from the datasets' descriptions."""
    import h5py

    sizes: list[int] = []

    def measure(name: str, link: Any) -> None:
        item = None if isinstance(link, h5py.ExternalLink) else file[name]
        if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
            raise InputError(key, f"'{path}' refers to other files; save it again in MATLAB.")
        if isinstance(item, h5py.Dataset):
            sizes.append(item.nbytes)

    with h5py.File(path, "r") as file:
        links: Table = {}
        file.visititems_links(links.__setitem__)
        for name, link in links.items():
            measure(name, link)
    return sum(sizes)
