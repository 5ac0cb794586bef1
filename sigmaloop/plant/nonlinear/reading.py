"""From a nonlinear plant's class and its keys to its linear model and its physics."""

from dataclasses import fields, replace

import numpy as np

from sigmaloop.base.arrays import Array, square_root
from sigmaloop.base.errors import InputError, RunError, under
from sigmaloop.base.matrices import as_covariance, as_matrix, as_vector
from sigmaloop.plant.delays import read_delay
from sigmaloop.plant.equilibrium import Equations
from sigmaloop.plant.files.keys import known_keys
from sigmaloop.plant.linearising import linearisation, linearised_at, operating_point, point_keys
from sigmaloop.plant.nonlinear import control_systems
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.plant.nonlinear.integrator import integrator_for
from sigmaloop.plant.nonlinear.probing import or_nan
from sigmaloop.plant.nonlinear.substeps import checked_substeps, choose_substeps
from sigmaloop.plant.origin import Origin, Saturation
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.slopes import slopes
from sigmaloop.plant.statespace import Matrices, zero_order_hold
from sigmaloop.plant.timebase import checked_timebase, sampling_step
from sigmaloop.spec.component import ComponentSpec, Plugin, Table
from sigmaloop.spec.operating_point import OperatingPoint
from sigmaloop.spec.physics import Integrator, Physics
from sigmaloop.spec.tables import as_table, checked, plain

KEYS = (
    "parameters", "substeps", "operating_point", "dt", "G", "Q", "R", "x0", "input_delay",
    "output_delay", "label", "source", "states", "inputs", "outputs",
)  # fmt: skip
_LARGEST = 200  # states; the integrator and the slopes are dense


def read_nonlinear(
    cls: type[NonlinearPlant], kind: str, plugin: Plugin | None, given: Table,
    true_parameters: Table, remarks: Remarks,
) -> tuple[Table, Origin]:  # fmt: skip
    """The arguments of `Plant`, and what they leave out."""
    for key in given.keys() - set(KEYS):
        raise InputError(key, "a nonlinear plant is given by its equations; leave this key out.")
    defaults = known_keys(cls.defaults, KEYS)
    if "G" in given:  # its own Q is for the states
        defaults.pop("Q", None)
    keys = defaults | given
    keys["operating_point"] = point_keys(
        given.get("operating_point", {}), defaults.get("operating_point", {})
    )
    parameters = as_table(keys.get("parameters", {}), "parameters")
    equations = _instance(cls, parameters, "parameters")
    try:
        spec = _spec(equations, kind, plugin)
        arguments, physics, doubt = _linearised(equations, spec, keys, remarks)
    except RunError as error:  # a plug-in's, met before any run
        raise InputError("kind", str(error)) from error.__cause__
    true_physics = physics
    if true_parameters:
        truth = _instance(cls, parameters | true_parameters, "truth.parameters")
        true_physics = replace(physics, equations=_spec(truth, kind, plugin))
    names = {key: list(arguments[key]) for key in ("states", "inputs", "outputs")}
    table = as_table(plain({"kind": kind, "label": arguments["name"], **keys, **names}))
    if physics.integrator:
        table["substeps"] = physics.integrator.substeps
    limits = saturation_of(equations)
    return arguments, Origin(table, plugin, limits, physics, true_physics, doubt=doubt)


def saturation_of(equations: NonlinearPlant) -> Saturation:
    sizes = {"x": len(equations.states), "u": len(equations.inputs)}
    return Saturation(
        *[
            as_vector(getattr(equations, each.name), each.name, sizes[each.name[0]], infinite=True)
            for each in fields(Saturation)
        ]
    )


def at_rest(equations: NonlinearPlant) -> Equations:
    n, limits = len(equations.states), saturation_of(equations)

    def at(points: Array) -> Array:
        x, u = points[:, :n], points[:, n:]
        change = equations.f(x, u) if equations.continuous else equations.f(x, u) - x
        return np.hstack([change, equations.h(x)])

    lowest, highest = np.append(limits.x_min, limits.u_min), np.append(limits.x_max, limits.u_max)
    return Equations(or_nan(at, n + len(equations.outputs)), lowest, highest)


def with_derived(equations: NonlinearPlant, x: Array) -> Array:
    return np.concatenate([x, equations.derive(x[None])[0]])


def _instance(cls: type[NonlinearPlant], parameters: Table, key: str) -> NonlinearPlant:
    with under(key):
        if cls.kind == control_systems.KIND:
            return checked(cls, {"params": plain(parameters)})
        return checked(cls, parameters)


def _spec(equations: NonlinearPlant, kind: str, plugin: Plugin | None) -> ComponentSpec:
    keys = {each.name: getattr(equations, each.name) for each in fields(equations) if each.init}
    return ComponentSpec("plant", kind, keys, plugin)


def _linearised(
    equations: NonlinearPlant, spec: ComponentSpec, keys: Table, remarks: Remarks
) -> tuple[Table, Physics, str]:
    """The last result is `Origin.doubt`."""
    names = equations.states, equations.inputs, equations.outputs
    n, m, p = map(len, names)
    if n > _LARGEST:
        raise InputError("kind", f"has {n:,} states, over the limit of {_LARGEST} for equations.")
    _, dt = checked_timebase(None, keys.get("dt"))
    step = sampling_step(equations.continuous, dt)
    _try_once(equations, keys["operating_point"])
    point = operating_point(at_rest(equations), keys["operating_point"], n, m, p)
    if (reads := getattr(equations, "reads_its_input", None)) and reads(point.x, point.u):
        raise InputError(
            "",
            "the system's output depends on its input at once, and the loop measures before it "
            "acts; add a lag as a further state.",
        )
    model, doubt = linearisation(at_rest(equations), point, *names)
    noise = np.eye(n) if "G" not in keys else as_matrix(keys["G"], "G", (n, None))
    if step is not None and "G" in keys:
        noise = zero_order_hold(model.A, noise, step)[1]
    x0 = as_vector(keys["x0"], "x0", n) if "x0" in keys else None
    delays = [
        _whole_steps(keys, key, size, step)
        for key, size in (("input_delay", m), ("output_delay", p))
    ]
    physics = Physics(spec, None, *point, *delays)
    how = "is discrete"
    if step is not None:
        root = noise @ square_root(as_covariance(keys.get("Q", 1.0), "Q", noise.shape[1]))
        method = _integrator(equations, model.A, step, keys.get("substeps"), point, x0, root)
        physics = replace(physics, integrator=method)
        how = f"is integrated in {method.substeps} substep{'s' * (method.substeps > 1)} a sample"
    elif "substeps" in keys:
        raise InputError("substeps", "the plant is discrete; leave this key out.")
    remarks.notes.append(f"plant: it is nonlinear, and {how}. It was {linearised_at(point)}.")
    arguments = _sampled(equations, model, point, noise, step) | {
        "dt": dt, "x0": None if x0 is None else with_derived(equations, x0),
        "input_delay": list(delays[0]), "output_delay": list(delays[1]),
        "name": keys.get("label", spec.kind), "states": [*equations.states, *equations.derived],
        "inputs": list(equations.inputs), "outputs": list(equations.outputs),
    }  # fmt: skip
    passed = ("Q", "R", "source", "states", "inputs", "outputs")
    return arguments | {key: keys[key] for key in passed if key in keys}, physics, doubt


def _try_once(equations: NonlinearPlant, point: Table) -> None:
    """At the user's own point an exception is news. At those that we probe it only means NaN."""
    with under("operating_point"):
        x = as_vector(point.get("x", 0), "x", len(equations.states))
        u = as_vector(point.get("u", 0), "u", len(equations.inputs))
    with np.errstate(all="ignore"):
        equations.f(x[None], u[None])
        equations.h(x[None])


def _sampled(
    equations: NonlinearPlant,
    model: Matrices,
    point: OperatingPoint,
    noise: Array,
    step: float | None,
) -> Table:
    """The discrete model, with a further state for each derived quantity."""
    n, more = len(point.x), len(equations.derived)
    A, B = (
        (model.A + np.eye(n), model.B) if step is None else zero_order_hold(model.A, model.B, step)
    )
    derive = or_nan(equations.derive, more)
    whole = np.vstack([np.eye(n), slopes(derive, point.x)]) if more else np.eye(n)
    return {
        "A": np.pad(whole @ A, [(0, 0), (0, more)]),
        "B": whole @ B if B.size else None,
        "C": np.pad(model.C, [(0, 0), (0, more)]),
        "G": whole @ noise,
        "operating_point": point._replace(x=with_derived(equations, point.x)),
    }


def _whole_steps(keys: Table, key: str, channels: int, step: float | None) -> tuple[int, ...]:
    delay = read_delay(keys.get(key), key, channels, step)
    if delay.part.any():
        raise InputError(
            key, "on a nonlinear plant it must be a whole number of samples; change it or dt."
        )
    return tuple(delay.whole)


def _integrator(
    equations: NonlinearPlant, jacobian: Array, dt: float, substeps: object, point: OperatingPoint,
    x0: Array | None, noise_root: Array,
) -> Integrator:  # fmt: skip
    if substeps is None:
        return choose_substeps(
            equations, jacobian, dt, point, x0, np.linalg.norm(noise_root, axis=1)
        )
    return integrator_for(jacobian, dt, checked_substeps(substeps))
