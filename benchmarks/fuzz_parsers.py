"""Coverage-guided fuzzing of the model readers. Any file must give a plant or an InputError.

pip install atheris
python -m benchmarks.fuzz_parsers -max_total_time=600
"""

import contextlib
import io
import sys
import tempfile
import zipfile
from pathlib import Path

import atheris
import openpyxl
import scipy.io

with atheris.instrument_imports(include=["sigmaloop.base", "sigmaloop.plant"]):
    from sigmaloop import InputError, Plant
    from tests.plants import test_saved_objects, test_scripts, test_spreadsheets
    from tests.plants.reading import MODEL
from sigmaloop.scenario.typed_toml import parse_toml

# An input's first byte picks the kind. Of a workbook only the sheet varies, to get past the zip.
KINDS = (".m", ".txt", ".json", ".toml", ".mat", ".xlsx")
SHEET = "xl/worksheets/sheet1.xml"
TABLE = """\
num = [[1], [1, 2]]
den = "[1 300 2 0]"
continuous = true
dt = 0.1
input_delay = 0.25
output_delay = [0, 0.1]
G = "0.5 * ones(3, 1)"
N = [[0.1, 0]]
operating_point = { x = 1, u = 2 }
"""


def workbook_parts():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in test_spreadsheets.BESIDE:
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def seeds(parts):
    scripts = [test_scripts.PLAIN + more for more in ("", "if x, A(1) = 2; end", "%{\n%}\nclear B")]
    scripts += [f"A = -1; B = 1; C = 1; Ts = 0; D = {each}" for each in test_scripts.FORMULAS]
    scripts += ["G = tf([1 3], [1 3e3 2]); G.InputDelay = 0.2", "s = ss(0.5, 1, 1, 0, 0.1)"]
    yield from ((".m", text.encode()) for text in scripts)
    yield from ((each.suffix, each.read_bytes()) for each in test_saved_objects.OCTAVE.iterdir())
    yield ".json", b'{"s": {"A": [[-1]], "B": 1, "C": 1, "Ts": 0, "ioDelay": 0.5}, "Ad": 0.9}'
    yield ".toml", TABLE.encode()
    scipy.io.savemat(file := io.BytesIO(), {"model": MODEL})
    yield ".mat", file.getvalue()
    yield ".xlsx", parts[SHEET]


def read(content, folder, parts):
    kind, content = KINDS[content[0] % len(KINDS)], content[1:]
    path = folder / f"model{kind}"
    if kind == ".xlsx":
        with zipfile.ZipFile(path, "w") as archive:
            for name, part in (parts | {SHEET: content}).items():
                archive.writestr(name, part)
    else:
        path.write_bytes(content)
    with contextlib.suppress(InputError):
        if kind == ".toml":
            table = parse_toml(content.decode(errors="replace"), "fuzzed")
            table.pop("file", None)
        else:
            table = {"file": path.name, "dt": 0.1}
        Plant.from_table(table, folder)


def main():
    parts = workbook_parts()
    with tempfile.TemporaryDirectory() as corpus, tempfile.TemporaryDirectory() as folder:
        for index, (kind, content) in enumerate(seeds(parts)):
            Path(corpus, str(index)).write_bytes(bytes([KINDS.index(kind)]) + content)
        atheris.Setup([*sys.argv, corpus], lambda each: each and read(each, Path(folder), parts))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
