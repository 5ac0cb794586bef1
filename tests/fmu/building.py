"""Packs bucket.c as an FMU."""

import functools
import inspect
import re
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path

import fmpy
import pytest
from fmpy import fmi2, fmi3

# In the order of bucket.c: each one's name, its attributes, and those of its type.
VARIABLES = [
    ("level", 'initial="exact"', 'start="1" unit="m"'),
    ("der(level)", "", 'derivative="{level}"'),
    ("inflow", 'causality="input"', 'start="2"'),
    ("gauge", 'causality="output"', ""),
    ("hole", 'causality="parameter" variability="fixed"', 'start="1"'),
    ("fault", 'causality="parameter" variability="fixed"', 'start="0"'),
    ("fault_at", 'causality="parameter" variability="fixed"', 'start="0"'),
    ("echo", "", ""),
    ("solver.steps", 'causality="parameter" variability="fixed"', 'start="500"'),
    *[
        (name, 'causality="parameter" variability="fixed"', 'start="0"')
        for name in ("first", "pull", "asleep")
    ],
]
FORMS = {
    2: (
        '<ScalarVariable name="{0}" valueReference="{3}" {1}><Real {2}/></ScalarVariable>',
        '<Derivatives><Unknown index="2"/></Derivatives>',
    ),
    3: (
        '<Float64 name="{0}" valueReference="{3}" {1} {2}/>',
        '<ContinuousStateDerivative valueReference="1"/>',
    ),
}


@functools.cache
def library():
    if not shutil.which("cc"):
        pytest.skip("no C compiler to build an FMU with")
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder, "bucket.so"), Path(__file__).with_name("bucket.c")
        # FMPy insists on every function of the standard. Those that we lack answer "error".
        names = {*re.findall(r"\bfmi[23][A-Z]\w+", "".join(map(inspect.getsource, (fmi2, fmi3))))}
        rest = Path(folder, "rest.c")
        rest.write_text("".join(f"__attribute__((weak)) int {f}() {{ return 3; }}" for f in names))
        subprocess.run(["cc", "-shared", "-fPIC", source, rest, "-o", built, "-lm"], check=True)
        return built.read_bytes()


def description(version, derivatives):
    variable, rates = FORMS[version]
    variables = "".join(variable.format(*each, index) for index, each in enumerate(VARIABLES))
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="Bucket" guid="0" '
        'instantiationToken="0"><CoSimulation modelIdentifier="bucket"/>'
        f"<ModelVariables>{variables.format(level=3 - version)}</ModelVariables>"
        f"<ModelStructure>{rates * derivatives}</ModelStructure></fmiModelDescription>"
    )


def bucket_fmu(folder, version=2, *, derivatives=True, binary=None, change=()):
    """`change` has pairs of an old text and a new one, for the description."""
    text = description(version, derivatives)
    for old, new in zip(change[::2], change[1::2], strict=True):
        text = text.replace(old, new)
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    binary = binary or f"{platform}/bucket{fmpy.sharedLibraryExtension}"
    with zipfile.ZipFile(path := folder / "bucket.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", text)
        archive.writestr(f"binaries/{binary}", library())
    return path
