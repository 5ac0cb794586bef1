"""The plant: a discrete linear model with its noise and the names of its signals."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Literal

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, under
from sigmaloop.base.matrices import as_vector
from sigmaloop.base.terminal import printable
from sigmaloop.plant.delays import read_delay
from sigmaloop.plant.noise import read_noise
from sigmaloop.plant.nonlinear.control_systems import KIND, as_plugin, is_nonlinear_system
from sigmaloop.plant.origin import Origin
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.standard_form import StandardForm, read_operating_point
from sigmaloop.plant.statespace import checked_matrices
from sigmaloop.plant.systems import is_system, system_keys
from sigmaloop.plant.table import PlantKeys, plant_arguments
from sigmaloop.plant.timebase import checked_timebase, sampling_step, settle_timebase
from sigmaloop.plant.truth import MATRICES
from sigmaloop.spec.component import Table
from sigmaloop.spec.operating_point import OperatingPoint
from sigmaloop.spec.tables import as_table, table_of


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """A discrete plant, whatever form it was given in. It never changes.

        x⁺ = A x + B u + w,  w ~ N(0, Q)
        y  = C x + v,        v ~ N(0, R)

    Parameters
    ----------
    A : matrix or system
        The state matrix; or a python-control or scipy.signal system, which brings its own
        B, C and D. A nonlinear one of python-control is run as it is, and these matrices are
        then its linearisation at the equilibrium that `operating_point` asks for.
    B, C, D : matrix
        B is None for a plant with no input. A matrix is nested lists, an array or MATLAB
        text such as "[0.8 0; 0.5 1]".
    Q, R : float, diagonal or matrix
        The covariances of one step, also for a continuous model.
    continuous : bool, optional
        Whether the matrices are continuous. They are then sampled by zero-order hold.
    dt : float, optional
        The sample time.
    feedthrough : {"delay", "ignore"}, optional
        Needed if D is not zero. "delay" reads the sensors just before the input changes,
        y = C x + D u⁻, and appends u⁻ to the state. "ignore" drops D.
    x0 : vector, optional
        The first state. By default it is drawn from the filter's prior.
    name, source : str
        For reports: what the plant is called, and where it was published.
    states, inputs, outputs : sequence of str, optional
        The names of the signals.
    G : matrix, optional
        The noise enters as G w, and Q is the covariance of that w.
    N : matrix, optional
        The cross-covariance E[w vᵀ]. It appends v to the state.
    input_delay, output_delay : float or vector, optional
        Dead time, for each channel: in time for a continuous model, and in steps for a
        discrete one. It appends the delayed signals to the state.
    operating_point : mapping, optional
        The `x`, `u` and `y` about which the model was linearised. Signals, limits and `x0`
        are then absolute.
    added_states : int
        How many of the last states only hold a delayed signal or a noise, and so get no default
        limit or weight. Those that the delays and N append are counted by themselves.
    parameters : mapping, optional
        For a nonlinear system of python-control: values in place of its own `params`.

    Raises
    ------
    InputError
        If something given is wrong. The message names the key and the cure.

    Examples
    --------
    >>> from sigmaloop import Plant
    >>> plant = Plant([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], continuous=True, dt=0.1)
    >>> plant.A.round(3).tolist(), (plant.n, plant.m, plant.p)
    ([[1.0, 0.1], [0.0, 1.0]], (2, 1, 1))
    """

    A: Array
    B: Array
    C: Array
    Q: Array
    R: Array
    dt: float | None
    x0: Array | None
    name: str
    source: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    operating_point: OperatingPoint | None
    added_states: int

    def __init__(
        self,
        A: object,
        B: object = None,
        C: object = None,
        D: object = None,
        *,
        Q: object = 1.0,
        R: object = 1.0,
        continuous: bool | None = None,
        dt: float | None = None,
        feedthrough: Literal["delay", "ignore"] | None = None,
        x0: object = None,
        name: str = "",
        source: str = "",
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        G: object = None,
        N: object = None,
        input_delay: object = None,
        output_delay: object = None,
        operating_point: Mapping[str, object] | None = None,
        added_states: int = 0,
        parameters: Mapping[str, object] | None = None,
    ) -> None:
        if is_nonlinear_system(A):
            keys = {
                "kind": KIND, "B": B, "C": C, "D": D, "Q": Q, "R": R, "G": G, "N": N, "dt": dt,
                "x0": x0, "label": name or None, "source": source or None, "states": states,
                "inputs": inputs, "outputs": outputs, "input_delay": input_delay,
                "output_delay": output_delay, "operating_point": operating_point,
                "continuous": continuous, "feedthrough": feedthrough, "parameters": parameters,
            }  # fmt: skip
            vars(self).update(
                vars(plant_from(plant_arguments(as_table(keys), Path(), [as_plugin(A)])))
            )
            if doubt := origin_of(self).doubt:
                warnings.warn(printable(f"{doubt}."), stacklevel=2)
            return
        with under("plant"):
            if parameters is not None:
                raise InputError("parameters", "they are for a nonlinear system; leave them out.")
            continuous, dt = checked_timebase(continuous, dt)
            if is_system(A):
                if not (B is None and C is None and D is None):
                    raise InputError("", "a system brings its own B, C and D; leave them out.")
                by_state = not isinstance(Q, Real) or any(
                    each is not None for each in (x0, states, G)
                )
                system = system_keys(A, states_matter=by_state)
                A, B, C, D = (system[key] for key in "ABCD")
                continuous, dt = settle_timebase(system["Ts"], continuous, dt, "the system")
                states = system["states"] if states is None else states
                inputs = system["inputs"] if inputs is None else inputs
                outputs = system["outputs"] if outputs is None else outputs

            model = checked_matrices(A, B, C, D)
            (n, m), p, step = model.B.shape, len(model.C), sampling_step(continuous, dt)
            remarks = Remarks()
            form = StandardForm(
                model,
                read_noise(model, Q, R, G, N, step, remarks),
                _labels(states, "states", "x", n),
                _labels(inputs, "inputs", "u", m),
                _labels(outputs, "outputs", "y", p),
                remarks,
            )
            if type(added_states) is not int or not 0 <= added_states < n:
                raise InputError("added_states", f"must be a whole number from 0 to {n - 1}.")
            start = None if x0 is None else as_vector(x0, "x0", n)
            point = read_operating_point(operating_point, model)
            late_in = read_delay(input_delay, "input_delay", m, step)
            form.sample(late_in, read_delay(output_delay, "output_delay", p, step), step)
            form.settle_feedthrough(feedthrough)
            form.separate_noises()
            for key, text in (("label", name), ("source", source)):
                if not isinstance(text, str):
                    raise InputError(key, "must be text; put it in quotes.")

        if G is None and n > 1 and _is_one_by_one(Q):
            form.remarks.warnings.append(
                f"plant.Q: it is 1×1, and is taken as that much noise on each of the {n} states; "
                "if one noise enters through a matrix, give that as G."
            )
        if added_states or form.has_added_states:
            added_states += len(form.states) - n
        arrays = dict(zip("ABCQR", [*form.model[:3], *form.noise[:2]], strict=True))
        vars(self).update(
            {key: _read_only(array) for key, array in arrays.items()},
            x0=None if start is None else _read_only(form.padded(start)),
            operating_point=point
            and OperatingPoint(*map(_read_only, (form.padded(point.x), point.u, point.y))),
            dt=dt, name=name, source=source, states=form.states, inputs=form.inputs,
            outputs=form.outputs, _remarks=form.remarks, added_states=added_states,
            _origin=Origin(),
        )  # fmt: skip

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.states)

    @property
    def m(self) -> int:
        """The number of inputs, which may be 0."""
        return len(self.inputs)

    @property
    def p(self) -> int:
        """The number of outputs."""
        return len(self.outputs)

    @staticmethod
    def from_table(table: Mapping[str, object], folder: Path = Path()) -> "Plant":
        """Build the plant of a scenario's [plant] table.

        Parameters
        ----------
        table : mapping
            A built-in's `name`, a `file` or the matrices, with any other keys of that table.
        folder : Path
            Where the table's relative paths start.

        Returns
        -------
        Plant
            The plant, sampled if it was continuous.

        Examples
        --------
        >>> from sigmaloop import Plant
        >>> Plant.from_table({"name": "cart-pendulum", "dt": 0.01})
        Plant(name='cart-pendulum', n=4, m=1, p=2, dt=0.01)
        """
        return plant_from(plant_arguments(table, Path(folder)))

    def to_table(self) -> Table:
        """Give the plant as a self-contained [plant] table.

        Returns
        -------
        dict
            Plain data, from which `from_table` gives back the same bits.

        Examples
        --------
        >>> from sigmaloop import Plant
        >>> Plant(0.5, 1, 2).to_table()
        {'continuous': False, 'A': [[0.5]], 'B': [[1.0]], 'C': [[2.0]], 'Q': 1.0, 'R': 1.0}
        """
        origin = origin_of(self)
        if origin.table:
            return copy.deepcopy(origin.table)
        truth = {key: each.tolist() for key, each in origin.true_matrices.items()}
        table = {
            "label": self.name or None,
            "source": self.source or None,
            "continuous": False,
            "dt": self.dt,
            "A": self.A.tolist(),
            "B": self.B.tolist() if self.m else None,
            "C": self.C.tolist(),
            "Q": _shortest_form(self.Q),
            "R": _shortest_form(self.R),
            "x0": None if self.x0 is None else self.x0.tolist(),
            "operating_point": self.operating_point
            and {key: each.tolist() for key, each in self.operating_point._asdict().items()},
            "added_states": self.added_states or None,
            "states": _unless_default(self.states, "x"),
            "inputs": _unless_default(self.inputs, "u"),
            "outputs": _unless_default(self.outputs, "y"),
            "truth": truth | ({"error": origin.error} if origin.error else {}) or None,
            "identified": origin.identified and table_of(origin.identified),
        }
        return {key: value for key, value in table.items() if value is not None}

    def __repr__(self) -> str:
        return f"Plant(name={self.name!r}, n={self.n}, m={self.m}, p={self.p}, dt={self.dt})"


def plant_if_system(value: object) -> object:
    """The `Plant` of a python-control or SciPy system, with unit noise. Anything else as it is."""
    if isinstance(value, Plant) or not is_system(value):
        return value
    try:
        return Plant(value)
    except InputError as error:
        key = error.key.removeprefix("plant.").replace("D", "feedthrough")
        if key not in ("dt", "continuous", "feedthrough", "operating_point"):
            raise
        cure = f"A bare system takes no keys, so wrap it: Plant(system, {key}=...)."
        raise InputError(error.key, f"{error.problem} {cure}") from None


def plant_from(keys: PlantKeys) -> Plant:
    plant, origin = Plant(**keys.arguments), keys.origin
    if keys.true_arguments:
        origin = replace(origin, true_matrices=_differences(plant, keys))
    vars(plant).update(_remarks=keys.remarks + remarks_of(plant), _origin=origin)
    return plant


def _differences(plant: Plant, keys: PlantKeys) -> dict[str, Array]:
    """The true plant is given in the model's own form, and so is sampled and delayed like it."""
    try:
        truth = Plant(**keys.arguments | keys.true_arguments)
    except InputError as error:
        key = error.key.removeprefix("plant.")
        if key in keys.true_arguments:
            raise InputError(f"plant.truth.{key}", error.problem) from None
        truth = None
    if not truth or (truth.n, truth.m, truth.p) != (plant.n, plant.m, plant.p):
        raise InputError("plant.truth", "its matrices must have the sizes of the model's own.")
    return {
        key: getattr(truth, key)
        for key in MATRICES
        if not np.array_equal(getattr(truth, key), getattr(plant, key))
    }


def origin_of(plant: Plant) -> Origin:
    origin: Origin = vars(plant)["_origin"]
    return origin


def remarks_of(plant: Plant) -> Remarks:
    remarks: Remarks = vars(plant)["_remarks"]
    return remarks


def _is_one_by_one(Q: object) -> bool:
    if isinstance(Q, list):
        return len(Q) == 1 and isinstance(Q[0], list)
    return getattr(Q, "shape", None) == (1, 1)


def _labels(given: object, key: str, symbol: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{symbol}_{index}" for index in range(count))
    if not isinstance(given, list | tuple) or not all(isinstance(label, str) for label in given):
        raise InputError(key, 'must be a list of names, such as ["level [cm]", "flow [l/s]"].')
    if len(given) != count:
        raise InputError(key, f"has {len(given)} names for {count} {key}; give one for each.")
    return tuple(given)


def _unless_default(labels: tuple[str, ...], symbol: str) -> list[str] | None:
    return None if labels == _labels(None, "", symbol, len(labels)) else list(labels)


def _read_only(array: Array) -> Array:
    own = np.ascontiguousarray(array + 0.0)  # adding 0 clears negative zeros
    own.flags.writeable = False
    return own


def _shortest_form(covariance: Array) -> object:
    diagonal = np.diag(covariance)
    if not np.array_equal(covariance, np.diag(diagonal)):
        return covariance.tolist()
    return diagonal[0].item() if (diagonal == diagonal[0]).all() else diagonal.tolist()
