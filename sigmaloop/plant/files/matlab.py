"""MATLAB files, v4 to v7.3. SciPy reads what it can; v7.3 and objects need the mat-io extra."""

import struct
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_FILE_BYTES
from sigmaloop.base.text import read_bytes, too_large
from sigmaloop.plant.files.workspace import Unusable, Workspace, join
from sigmaloop.spec.component import Table

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a zlib element in a v7 file
# Deeper or longer collections are logs and settings, and object references may form cycles.
_MAX_DEPTH = 6
_MAX_ELEMENTS = 200
_OTHER_MODELS = ("tf", "zpk", "idss", "idtf", "idpoly", "uss", "genss", "sparss", "mechss")


def read_mat(path: Path, key: str) -> Workspace:
    workspace = Workspace(f"'{path.name}'")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about variables that the plant does not need
            for name, value in _load(path, key).items():
                if not name.startswith("__"):
                    _add(workspace, name, value, depth=0)
    except InputError:
        raise
    except Exception as error:  # the libraries report a damaged file by a dozen types
        raise InputError(
            key, f"'{path}' is damaged or not a MAT-file; save it again with save -v7."
        ) from error
    return workspace


def _load(path: Path, key: str) -> Table:
    header = read_bytes(path, key, _HEADER_BYTES)
    if header.startswith((b"# Created by Octave", b"Octave-1-", b"\x89HDF")):
        raise InputError(
            key, f"'{path}' is in a format of Octave's own; save it again with save -v7."
        )
    if header[124:] in (b"\0\2IM", b"\2\0MI"):
        matio = _mat_io(path, key, "is a v7.3 file", "save it with save -v7")
        _check_unpacked(path, key, _hdf5_bytes(path, key))
        return dict(matio.load_from_mat(str(path), raw_data=True))
    if header[126:] in (b"IM", b"MI"):
        _check_unpacked(path, key, _v5_bytes(path, "<" if header[126:] == b"IM" else ">"))

    from scipy.io import loadmat

    with path.open("rb") as file:
        variables: Table = loadmat(file)
    # Objects live in this block of bytes, where the Control System Toolbox leaves its name.
    if b"ltipack" in np.asarray(variables.get("__function_workspace__", 0)).tobytes():
        matio = _mat_io(path, key, "holds a model object", "save the matrices from ssdata")
        return dict(matio.load_from_mat(str(path), raw_data=True))
    return variables


def _mat_io(path: Path, key: str, reason: str, alternative: str) -> Any:
    try:
        import matio
    except ImportError:
        raise InputError(
            key,
            f"'{path}' {reason}, which needs the matlab extra; "
            f"run pip install 'sigmaloop[matlab]', or {alternative}.",
        ) from None
    return matio


def _check_unpacked(path: Path, key: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise too_large(path, key, size)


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


def _add(workspace: Workspace, name: str, value: Any, depth: int) -> None:
    """Enter `value`, or the variables inside it, under MATLAB's own way of naming them."""
    if depth > _MAX_DEPTH:
        return
    kind = getattr(value, "classname", None)
    if kind in _OTHER_MODELS:
        problem = f"is a {kind} object; save ss({name}) in its place"
        workspace.variables[join(name, "A")] = Unusable(problem)
    elif kind == "ss":
        _add_state_space(workspace, name, value)
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype.kind == "O"):
        if value.size == 1 and value.dtype.names:
            for field, member in _members(value).items():
                _add(workspace, join(name, field), member, depth + 1)
        elif value.size <= _MAX_ELEMENTS:
            elements = value.ravel(order="F")
            for index in range(value.size):
                if value.dtype.names:
                    _add(workspace, f"{name}({index + 1})", elements[index : index + 1], depth + 1)
                else:
                    _add(workspace, f"{name}{{{index + 1}}}", elements[index], depth + 1)
    elif hasattr(value, "dtype") and value.dtype.kind in "biufc":
        workspace.variables[name] = _numeric(value)


def _add_state_space(workspace: Workspace, name: str, model: Any) -> None:
    # Since R2006a the matrices are in Data_. Before that, and in Octave, Ts is in the parent lti.
    fields = _members(model)
    for holder in ("Data_", "dynamicsys", "lti", "Data"):
        fields |= _members(fields.get(holder))
    fields = {field.lower(): value for field, value in fields.items()}
    delays = [fields.get(field, 0) for field in ("inputdelay", "outputdelay", "iodelay")]
    delays += _members(fields.get("delay")).values()
    if "a" not in fields:
        problem = "is an array of models, or an ss object of unknown layout; save its ssdata"
        workspace.variables[join(name, "A")] = Unusable(problem)
    elif any(np.any(delay) for delay in delays):
        problem = "has time delays; turn them into states with absorbDelay or pade"
        workspace.variables[join(name, "A")] = Unusable(problem)
    else:
        workspace.objects.add(name)
        fields.setdefault("ts", fields.get("tsam"))
        for field in ("A", "B", "C", "D", "E", "Ts"):
            if fields.get(field.lower()) is not None:
                workspace.variables[join(name, field)] = _numeric(fields[field.lower()])


def _members(value: Any) -> Table:
    """The fields of one struct or the properties of one object; nothing for anything else."""
    if isinstance(getattr(value, "properties", None), Mapping):
        return dict(value.properties)
    if not isinstance(value, np.ndarray) or value.size != 1:
        return {}
    element = np.asarray(value).ravel()[0]
    if value.dtype.names:
        return {field: element[field] for field in value.dtype.names}
    return _members(element)


def _numeric(value: Any) -> Any:
    """Logical arrays count as numbers in MATLAB, where C = eye(n) > 0 is a way to pick states."""
    return value.astype(np.uint8) if value.dtype.kind == "b" else value
