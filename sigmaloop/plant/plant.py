"""The plant: a discrete linear model with its noise and the names of its signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, suggest, under
from sigmaloop.base.matrices import as_covariance, as_vector
from sigmaloop.plant.statespace import checked_matrices, hold_input, zero_order_hold
from sigmaloop.plant.systems import is_system, system_keys
from sigmaloop.plant.table import plant_arguments
from sigmaloop.plant.timebase import checked_timebase, settle_timebase
from sigmaloop.spec.component import Table


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """A discrete plant, whatever form it was given in. It never changes.

        x⁺ = A x + B u + w,  w ~ N(0, Q)
        y  = C x + v,        v ~ N(0, R)

    Parameters
    ----------
    A : matrix or system
        The state matrix; or a python-control or scipy.signal system, which brings its own
        B, C and D.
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
    ) -> None:
        with under("plant"):
            continuous, dt = checked_timebase(continuous, dt)
            if is_system(A):
                if not (B is None and C is None and D is None):
                    raise InputError("", "a system brings its own B, C and D; leave them out.")
                system = system_keys(A)
                A, B, C, D = (system[key] for key in "ABCD")
                continuous, dt = settle_timebase(system["Ts"], continuous, dt, "the system")
                states = system["states"] if states is None else states
                inputs = system["inputs"] if inputs is None else inputs
                outputs = system["outputs"] if outputs is None else outputs

            A, B, C, D = checked_matrices(A, B, C, D)
            if continuous:
                A, B = zero_order_hold(A, B, dt)
            n, m = B.shape
            Q = as_covariance(Q, "Q", n)
            R = as_covariance(R, "R", len(C), definite=True)
            start = None if x0 is None else as_vector(x0, "x0", n)
            states = _labels(states, "states", "x", n)
            inputs = _labels(inputs, "inputs", "u", m)
            outputs = _labels(outputs, "outputs", "y", len(C))
            if _delays(D, feedthrough):
                A, B, C = hold_input(A, B, C, D)
                Q = np.pad(Q, (0, m))
                start = None if start is None else np.pad(start, (0, m))
                states = (*states, *(f"previous {label}" for label in inputs))
            for key, text in (("label", name), ("source", source)):
                if not isinstance(text, str):
                    raise InputError(key, "must be text; put it in quotes.")

        for key, array in {"A": A, "B": B, "C": C, "Q": Q, "R": R, "x0": start}.items():
            object.__setattr__(self, key, None if array is None else _read_only(array))
        vars(self).update(
            dt=dt, name=name, source=source, states=states, inputs=inputs, outputs=outputs
        )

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
        return Plant(**plant_arguments(table, Path(folder)))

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
            "states": _unless_default(self.states, "x"),
            "inputs": _unless_default(self.inputs, "u"),
            "outputs": _unless_default(self.outputs, "y"),
        }
        return {key: value for key, value in table.items() if value is not None}

    def __repr__(self) -> str:
        return f"Plant(name={self.name!r}, n={self.n}, m={self.m}, p={self.p}, dt={self.dt})"


def _delays(D: Array, feedthrough: object) -> bool:
    if feedthrough is None and D.any():
        raise InputError(
            "D",
            'is not zero, and the loop measures before it acts; set feedthrough = "delay" to read '
            'the sensors just before the input changes, or feedthrough = "ignore" to drop D.',
        )
    choice = str(feedthrough).lower()
    if feedthrough is not None and choice not in ("delay", "ignore"):
        hint = suggest(choice, ("delay", "ignore"))
        raise InputError("feedthrough", f"{feedthrough!r} is unknown; {hint}")
    return choice == "delay" and bool(D.any())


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
    copy = np.ascontiguousarray(array + 0.0)  # adding 0 clears negative zeros
    copy.flags.writeable = False
    return copy


def _shortest_form(covariance: Array) -> object:
    diagonal = np.diag(covariance)
    if not np.array_equal(covariance, np.diag(diagonal)):
        return covariance.tolist()
    return diagonal[0].item() if (diagonal == diagonal[0]).all() else diagonal.tolist()
