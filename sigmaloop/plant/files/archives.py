"""NumPy's .npy and .npz files. Nothing in them is unpickled."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_FILE_BYTES
from sigmaloop.base.text import too_large
from sigmaloop.plant.files.spreadsheet import read_xlsx
from sigmaloop.plant.files.workspace import Unusable, Workspace

_DAMAGE = (
    ValueError,
    SyntaxError,
    TypeError,
    tokenize.TokenError,
    EOFError,
    OSError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_zip(path: Path, key: str) -> Workspace | str:
    """An .npz file, or an Excel workbook."""
    workspace = Workspace(f"'{path.name}'")
    try:
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                if (size := sum(item.file_size for item in archive.infolist())) > MAX_FILE_BYTES:
                    raise too_large(path, key, size)
                return read_xlsx(path, key, size)
            members = [item for item in archive.infolist() if item.filename.endswith(".npy")]
            if (size := sum(item.file_size for item in members)) > MAX_FILE_BYTES:
                raise too_large(path, key, size)
            for item in members:
                with archive.open(item) as file:
                    workspace.variables[item.filename[:-4]] = _read_array(file, path, key)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(key, f"'{path}' is damaged; save it again with numpy.savez.") from error
    if not members:
        raise InputError(key, f"'{path}' is a zip file with no arrays in it; unpack it.")
    return workspace


def read_npy(path: Path, key: str) -> object:
    try:
        with path.open("rb") as file:
            return _read_array(file, path, key)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(key, f"'{path}' is damaged; save it again with numpy.save.") from error


def _read_array(file: IO[bytes], path: Path, key: str) -> object:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return Unusable("holds pickled objects, which are never loaded; save plain arrays")
    if (size := math.prod(shape) * dtype.itemsize) > MAX_FILE_BYTES:
        raise too_large(path, key, size)
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    if array.dtype == np.bool_:  # a flag such as `continuous`, or a matrix that picks states
        return array.astype(np.uint8) if array.ndim else bool(array)
    return array
