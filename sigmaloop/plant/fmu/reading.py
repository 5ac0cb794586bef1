"""From an FMU and its keys to a linear model: its own linearisation, or the user's."""

import contextlib
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, RunError
from sigmaloop.base.words import listed
from sigmaloop.plant.equilibrium import Equations
from sigmaloop.plant.fmu import own_step
from sigmaloop.plant.fmu.process import FmuProcess
from sigmaloop.plant.fmu.starting import other_starts, own_starts
from sigmaloop.plant.fmu.variables import Variables, dotted
from sigmaloop.plant.linearising import linearisation, linearised_at, operating_point, point_keys
from sigmaloop.plant.nonlinear.substeps import checked_substeps
from sigmaloop.plant.origin import Origin
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.standard_form import read_operating_point
from sigmaloop.plant.statespace import Matrices, checked_matrices, zero_order_hold
from sigmaloop.plant.timebase import checked_timebase, settle_timebase
from sigmaloop.spec.component import Plugin, Table
from sigmaloop.spec.operating_point import OperatingPoint
from sigmaloop.spec.physics import ESTIMATED_STATE, Fmu, Starts
from sigmaloop.spec.tables import as_table, plain

KEYS = (
    "fmu", "parameters", "timeout", "operating_point", "dt", "Q", "R", "x0", "label", "source",
    "states", "inputs", "outputs", "A", "B", "C", "D", "continuous", "substeps",
)  # fmt: skip
_TIMEOUT = 5.0  # seconds; within the default of clock.timeout, so that the FMU gets the blame
_OWN_MODEL = "give its linear model as A, B and C with `continuous`, and their operating_point"


class _Linear(NamedTuple):
    model: Matrices
    continuous: bool
    point: OperatingPoint
    states: list[str]
    starts: Starts | None  # None if it starts only where it likes
    doubt: str = ""


def read_fmu(
    keys: Table, plugins: Sequence[Plugin], true_parameters: Table, remarks: Remarks
) -> tuple[Table, Origin]:
    """The arguments of `Plant`, and what they leave out."""
    for key in keys.keys() - set(KEYS):
        raise InputError(key, "it does not apply to an FMU; leave this key out.")
    file, (_, dt) = _passed(keys["fmu"], plugins), checked_timebase(None, keys.get("dt"))
    if dt is None:
        raise InputError("dt", "an FMU needs a sample time; add one, as dt = 0.01.")
    timeout = keys.get("timeout", _TIMEOUT)
    if isinstance(timeout, bool) or not isinstance(timeout, int | float) or not 0 < timeout < 1e6:
        raise InputError("timeout", "must be a positive number of seconds.")
    substeps, true_parameters = checked_substeps(keys.get("substeps", 1)), dotted(true_parameters)
    try:
        with contextlib.closing(FmuProcess(file)) as process:
            fmu = Variables(process, file.name, keys, timeout)
            fmu.check_names(true_parameters, fmu.about["with_start"], "truth.parameters")
            linear = _given(fmu, keys, remarks) if "A" in keys else _linearised(fmu, keys, remarks)
            if "x0" in keys and not linear.starts:
                raise InputError(
                    "x0", "this FMU starts only where it likes; give estimator.x0 instead."
                )
            x0 = keys.get("x0") if linear.states else _unseen_start(fmu, linear, remarks)
            doubt = linear.doubt or _step_doubt(fmu, linear, dt, substeps, "A" in keys, remarks)
    except RunError as error:
        raise InputError("fmu", str(error)) from None
    states, starts = tuple(linear.states), linear.starts
    plan = Fmu(
        file, dt, tuple(fmu.inputs), tuple(fmu.outputs), states, bool(starts),
        fmu.about["only_once"], fmu.parameters | true_parameters, linear.point.u, float(timeout),
        starts if starts and (starts.late or starts.gain is not None) else None, substeps,
    )  # fmt: skip
    names = {"inputs": fmu.inputs, "outputs": fmu.outputs, "states": linear.states or None}
    arguments = linear.model._asdict() | {
        "continuous": linear.continuous, "operating_point": linear.point, "G": linear.model.B,
        "dt": dt, "x0": x0, "name": keys.get("label", fmu.about["name"]),
    }  # fmt: skip
    arguments |= {key: each and fmu.with_units(each) for key, each in names.items()}
    arguments |= {key: keys[key] for key in ("Q", "R", "source") if key in keys}
    stored = {**keys, **names, "fmu": file.name, "parameters": fmu.parameters or None}
    return arguments, Origin(as_table(plain(stored)), file, fmu=plan, doubt=doubt)


def _passed(name: object, plugins: Sequence[Plugin]) -> Plugin:
    wanted = PurePath(str(name).replace("\\", "/")).name
    for plugin in plugins:
        if plugin.is_fmu and plugin.name == wanted:
            return plugin
    raise InputError(
        "fmu",
        f"an FMU is native code, so a scenario cannot load one by itself; pass it, with "
        f'plugins=["{name}"].',
    )


def _given(fmu: Variables, keys: Table, remarks: Remarks) -> _Linear:
    """The user's own linear model."""
    states = fmu.chosen("states", [], fmu.about["reals"])
    model = checked_matrices(*(keys.get(key) for key in "ABCD"))
    (n, m), p = model.B.shape, len(model.C)
    for key, names, size in (
        ("inputs", fmu.inputs, m),
        ("outputs", fmu.outputs, p),
        ("states", states or range(n), n),
    ):
        if len(names) != size:
            raise InputError(
                key,
                f"the matrices have {size}, and the FMU {len(names)}; name "
                f"{size} of its variables here.",
            )
    _check_no_feedthrough(fmu, model.D)
    continuous, _ = settle_timebase(
        None, checked_timebase(keys.get("continuous"), None)[0], None, "the linear model"
    )
    remarks.notes.append(f"plant: it is {fmu.name}, with the linear model of the scenario.")
    remarks.warnings += [ESTIMATED_STATE] * (not states)
    point = read_operating_point(keys.get("operating_point", {}), model)
    assert point
    return _Linear(
        model, bool(continuous), point, states, own_starts(fmu, states, point.x, point.u)
    )


def _linearised(fmu: Variables, keys: Table, remarks: Remarks) -> _Linear:
    """By starting instances at chosen states, and reading their derivatives."""
    for key in keys.keys() & {"B", "C", "D", "continuous"}:
        raise InputError(key, "it belongs to a linear model of your own, which needs A too.")
    rates = fmu.about["rates"]
    states = fmu.chosen("states", list(rates), list(rates))
    if not rates or sorted(states) != sorted(rates):
        lack = "has other states than those named" if rates else "lists no states and derivatives"
        raise InputError("A", f"{fmu.name} {lack}, so it cannot be linearised; {_OWN_MODEL}.")
    u = np.array([fmu.about["inputs"][name] for name in fmu.inputs])
    x = fmu.first(states, u)
    starts = own_starts(fmu, states, x, u) or other_starts(fmu, states, x, u, float(keys["dt"]))
    if not starts:
        raise InputError(
            "A",
            f"{fmu.name} cannot be started at other states, so it cannot be "
            f"linearised; {_OWN_MODEL}.",
        )
    read, unlimited = [*map(rates.get, states), *fmu.outputs], np.full(len(x) + len(u), np.inf)
    equations = Equations(
        lambda points: fmu.at(starts, points, read), -unlimited, unlimited,
        fmu.is_coarse([*states, *read]),
    )  # fmt: skip
    wanted = point_keys(keys.get("operating_point", {}), {"x": x, "u": u})
    point = operating_point(equations, wanted, len(x), len(u), len(fmu.outputs))
    model, doubt = linearisation(equations, point, states, fmu.inputs, fmu.outputs)
    _check_no_feedthrough(fmu, model.D)
    remarks.notes.append(f"plant: it is {fmu.name}. It was {linearised_at(point)}.")
    return _Linear(model, True, point, states, starts, doubt)


def _unseen_start(fmu: Variables, linear: _Linear, remarks: Remarks) -> Array:
    """The state nearest to the operating point that gives the FMU's first outputs."""
    point, y = linear.point, fmu.first(fmu.outputs, linear.point.u)
    if np.allclose(y, point.y, 1e-6, 1e-12):
        return point.x
    remarks.warnings.append(
        f"plant: {fmu.name} starts at y = {listed(y)}, and the operating point has "
        f"{listed(point.y)}. What no output shows of its first state is guessed; start it at the "
        "operating point by its `parameters`."
    )
    return np.asarray(point.x + np.linalg.lstsq(linear.model.C, y - point.y)[0])


def _step_doubt(
    fmu: Variables, linear: _Linear, dt: float, substeps: int, is_given: bool, remarks: Remarks
) -> str:
    """A user's own model may be meant to be rough, so that gets only a warning."""
    inner, (x, u, y) = fmu.about["internal_step"], linear.point
    if inner and not np.isclose(parts := dt / substeps / inner, round(parts), 1e-6, 0):
        return (
            f"{fmu.name} moves in fixed steps of {inner:g}, so it cannot stop after "
            f"{dt / substeps:g}; make plant.dt{' / substeps' * (substeps > 1)} a multiple of that"
        )
    A, B, C, _ = linear.model
    A, B = zero_order_hold(A, B, dt) if linear.continuous else (A, B)
    # A state's limit counts though no output shows it. A user's C may be all that was fitted.
    states = [] if is_given else linear.states
    read, C = [*fmu.outputs, *states], np.vstack([C, np.eye(len(A))[: len(states)]])
    start, rest = np.append(x, u), np.append(y, x[: len(states)])

    def respond(inputs: Array, substeps: int) -> Array:
        return fmu.stepped(linear.starts, start, inputs, read, own_step.STEPS, dt, substeps)

    try:
        found = own_step.departure(respond, A, B, C, u, rest, substeps, finer=not inner)
    except RunError as error:
        remarks.warnings.append(f"plant: its linear model could not be checked, since {error}")
        return ""
    if not found:
        return ""
    gap = f"by {found.share:.0%} of the move" if found.share < 10 else "altogether"
    departs = f"after a small step of an input, {read[found.output]} departs from the linear model"
    if found.substeps:
        return (
            f"the solver of {fmu.name} is too coarse for dt = {dt:g}: {departs} {gap}. Set "
            f"plant.substeps = {found.substeps}, or export it with a better solver, such as CVODE"
        )
    if is_given:
        remarks.warnings.append(f"plant: {departs} that you gave, {gap}.")
        return ""
    return (
        f"{fmu.name} does not move as its derivatives say: {departs} {gap}. It may hold a delay "
        f"or a sampled part; {_OWN_MODEL}"
    )


def _check_no_feedthrough(fmu: Variables, D: Array) -> None:
    for name in np.array(fmu.outputs)[D.any(axis=1)]:
        raise InputError(
            "outputs",
            f"{name} follows an input at once, and the loop measures before it acts; name the "
            "other outputs here.",
        )
