"""Telling what a file is, and handing it to its reader. The content decides, then the suffix."""

from pathlib import Path

from sigmaloop.base.errors import InputError
from sigmaloop.base.oversize import check_model_text
from sigmaloop.base.text import read_bytes, read_text
from sigmaloop.plant.files.archives import read_npy, read_zip
from sigmaloop.plant.files.jsonfile import parse_json
from sigmaloop.plant.files.market import parse_market
from sigmaloop.plant.files.matlab import read_mat
from sigmaloop.plant.files.octave import is_octave, parse_octave
from sigmaloop.plant.files.script import parse_script

_SAVE_MATRICES = "save A, B and C as .mat, .npz or CSV"
_NOT_READ = {
    (".pkl", ".pickle"): "a pickle, which is never loaded; use numpy.savez",
    (".mlx", ".py", ".ipynb", ".jl", ".r"): f"a program; run it, and {_SAVE_MATRICES}",
    (".slx", ".mdl"): "a Simulink model; linearise it with linmod, and save A, B, C and D",
    (".mo", ".fmu"): f"a Modelica model or an FMU; linearise it, and {_SAVE_MATRICES}",
    (".xls", ".xlsb", ".ods", ".numbers"): "a spreadsheet of another kind; save it as .xlsx",
    (".h5", ".hdf5", ".jld", ".jld2", ".rds", ".rdata", ".sod"): (
        f"in another tool's own format; {_SAVE_MATRICES}"
    ),
}


def read_file(path: Path, key: str) -> object:
    """A workspace, a matrix, or text yet to be parsed."""
    head, suffix = read_bytes(path, key, 32), path.suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path, key)
    if head.startswith(b"MATLAB "):
        return read_mat(path, key)
    for suffixes, what in _NOT_READ.items():
        if suffix in suffixes:
            raise InputError(key, f"'{path}' is {what}.")
    if head.startswith(b"PK\3\4") or suffix == ".npz":
        return read_zip(path, key)
    if suffix == ".mat" and not head.startswith(b"# "):
        return read_mat(path, key)
    text = read_text(path, key)
    check_model_text(text, key)
    if is_octave(text):
        return parse_octave(text, path, key)
    if suffix == ".m":
        return parse_script(text, path, key)
    if text.lstrip()[:14].lower() == "%%matrixmarket":
        return parse_market(text, path, key)
    if suffix == ".json" or text.lstrip().startswith("{"):
        return parse_json(text, path, key)
    return text
