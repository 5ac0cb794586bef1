"""The scenario's [plant] table: a built-in's name, a file, matrices, a class's kind or an FMU."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sigmaloop.base.errors import InputError, suggest, under
from sigmaloop.base.matrices import as_matrix
from sigmaloop.plant.built_in import PLANTS
from sigmaloop.plant.files.keys import known_keys
from sigmaloop.plant.files.load import FILE_KEYS, read_files
from sigmaloop.plant.fmu.reading import read_fmu
from sigmaloop.plant.identified import Identified
from sigmaloop.plant.nonlinear import control_systems, kinds
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.plant.nonlinear.reading import read_nonlinear
from sigmaloop.plant.origin import Origin
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.statespace import checked_matrices, solve_descriptor
from sigmaloop.plant.timebase import checked_timebase, settle_timebase
from sigmaloop.plant.transfer import from_polynomials
from sigmaloop.plant.truth import Truth, read_truth
from sigmaloop.spec.component import Component, Plugin, Table
from sigmaloop.spec.tables import as_table, checked, plain

_MODEL_KEYS = (
    *FILE_KEYS, "A", "B", "C", "D", "E", "num", "den", "continuous", "feedthrough", "kind", "fmu",
)  # fmt: skip
_OVERRIDES = (
    "G", "Q", "R", "N", "dt", "x0", "input_delay", "output_delay", "operating_point", "label",
    "source", "states", "inputs", "outputs", "added_states",
)  # fmt: skip
_NOT_FOR_MATRICES = ("parameters", "substeps", "timeout")
KEYS = ("name", *_MODEL_KEYS, *_OVERRIDES, *_NOT_FOR_MATRICES, "truth", "identified")
BUILT_IN_NAMES = (*PLANTS, *kinds.HOMES)

FindKind = Callable[[str], tuple[type[Component], Plugin | None]]


class PlantKeys(NamedTuple):
    arguments: Table  # of `Plant`
    true_arguments: Table  # those in which the true plant differs
    origin: Origin
    remarks: Remarks


def plant_arguments(
    table: Mapping[str, object], folder: Path, plugins: Sequence[Plugin] = (),
    find: FindKind | None = None,
) -> PlantKeys:  # fmt: skip
    """Paths in the table are relative to `folder`. `find` knows the plug-ins' classes too."""
    remarks = Remarks()
    with under("plant"):
        if not isinstance(table, Mapping):
            raise InputError("", 'must be a table; write [plant] and under it name = "miao".')
        keys = known_keys(table, KEYS)
        truth = read_truth(keys.pop("truth", {}), keys, folder)
        identified = _identified(keys)
        if "name" in keys:
            keys["name"] = _built_in_name(keys)
            if keys["name"] in kinds.HOMES:
                keys["kind"], find = keys.pop("name"), None
        if "fmu" in keys:
            truth.refuse("an FMU", "A", "B", "C", "error")
            keys = read_files(keys, folder, remarks)
            arguments, origin = read_fmu(keys, plugins, truth.parameters, remarks)
        elif "kind" in keys:
            truth.refuse("a nonlinear plant", "A", "B", "C")
            cls, kind, plugin = _class(keys.pop("kind"), plugins, find)
            arguments, origin = read_nonlinear(cls, kind, plugin, keys, truth.parameters, remarks)
        else:
            arguments, origin = _linear(keys, truth, folder, remarks), Origin(identified=identified)
    if origin.doubt:
        remarks.warnings.append(f"plant: {origin.doubt}. Until then there is no verdict.")
    if origin.table and truth.table:
        origin.table["truth"] = plain(truth.table)
    return PlantKeys(arguments, truth.matrices, replace(origin, error=truth.error), remarks)


def _identified(keys: Table) -> Identified | None:
    if (given := keys.pop("identified", None)) is None:
        return None
    with under("identified"):
        if keys.keys() & {"name", "kind", "fmu"}:
            raise InputError("", "it is for matrices that were fitted to a log; remove this table.")
        identified = checked(Identified, as_table(given))
        if not identified.fit:
            raise InputError("fit", "it is empty; give a figure for each output.")
        return identified


def _linear(keys: Table, truth: Truth, folder: Path, remarks: Remarks) -> Table:
    for key in keys.keys() & set(_NOT_FOR_MATRICES):
        raise InputError(key, "it is for a nonlinear plant or an FMU; leave this key out.")
    truth.refuse("a linear plant", "parameters")
    if "name" in keys:
        built_in = PLANTS[keys.pop("name")]()
        if "G" in keys:  # its own Q is for the states
            built_in.pop("Q", None)
        keys = built_in | read_files(keys, folder, remarks)
    else:
        keys = read_files(keys, folder, remarks)
        if "E" in keys:
            truth.refuse("a model with E", "A", "B")
        keys = _own_model(keys)
    if "label" in keys:
        keys["name"] = keys.pop("label")
    return keys


def _class(
    kind: object, plugins: Sequence[Plugin], find: FindKind | None
) -> tuple[type[NonlinearPlant], str, Plugin | None]:
    kind = str(kind)
    systems = [each for each in plugins if each.name == control_systems.PLUGIN_NAME]
    if kind == control_systems.KIND and not systems:
        raise InputError("kind", "a scenario holds no code; pass the system again, in `plugins`.")
    if find:
        with under("kind"):
            cls, plugin = find(kind)
        assert issubclass(cls, NonlinearPlant)
        return cls, cls.kind if plugin else kind, plugin
    if kind == control_systems.KIND:
        return control_systems.class_of(systems[0]), kind, systems[0]
    if kind not in kinds.HOMES:
        raise InputError(
            "kind", f"{kind!r} is no built-in; give your own to Scenario, in `plugins`."
        )
    return kinds.built_in_class(kind), kind, None


def _built_in_name(keys: Table) -> str:
    for key in _MODEL_KEYS:
        if key in keys:
            raise InputError(
                "name",
                f"picks a built-in plant, which cannot be combined with {key}; remove one of "
                'the two (label = "..." names a plant of your own).',
            )
    name = str(keys["name"]).strip().lower().replace("_", "-").replace(" ", "-")
    if name not in BUILT_IN_NAMES:
        hint = suggest(name, BUILT_IN_NAMES)
        raise InputError("name", f"there is no built-in plant {keys['name']!r}; {hint}")
    return name


def _own_model(keys: Table) -> Table:
    if keys.keys() & {"num", "den"}:
        return _transfer_function(keys)
    if "A" not in keys:
        raise InputError(
            "A" if keys.keys() & {"B", "C"} else "",
            'is missing; give name = "miao", file = "model.mat", or the matrices A, B and C.',
        )
    if "E" in keys:
        A, B, _, _ = checked_matrices(*(keys.get(key) for key in "ABCD"))
        E = keys.pop("E")
        keys["A"], keys["B"] = solve_descriptor(E, A, B)
        if "G" in keys:
            keys["G"] = solve_descriptor(E, A, as_matrix(keys["G"], "G", (len(A), None)))[1]
    return keys


def _transfer_function(keys: Table) -> Table:
    if both := keys.keys() & set("ABCDE"):
        raise InputError(min(both), "cannot be combined with num and den; keep one form.")
    for key in {"num", "den"} - keys.keys():
        raise InputError(key, "is missing; give num and den, from the highest power down.")
    continuous, dt = checked_timebase(keys.get("continuous"), keys.get("dt"))
    continuous, _ = settle_timebase(None, continuous, dt, "the transfer function")
    num, den = _grid(keys.pop("num")), _grid(keys.pop("den"))
    if len(den) == len(den[0]) == 1:  # shared by all the entries
        den = [den[0] * len(row) for row in num]
    return keys | from_polynomials(num, den, not continuous)._asdict()


def _grid(given: object) -> list[list[object]]:
    """One polynomial, one for each output, or one for each output and input."""
    if isinstance(given, np.ndarray):
        given = given.squeeze().tolist()
    if not _has_lists(given):
        return [[given]]
    assert isinstance(given, list | tuple)
    return [list(row) if _has_lists(row) else [row] for row in given]


def _has_lists(value: object) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(each, list | tuple) for each in value)
