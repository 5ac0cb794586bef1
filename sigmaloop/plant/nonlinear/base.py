"""The interface of a nonlinear plant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import ClassVar

from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import Component, Numbers


@dataclass(kw_only=True)
class NonlinearPlant(Component):
    """The base of a plant ẋ = f(x, u), y = h(x), in absolute units.

    A subclass sets `kind`, names its signals, and defines `f` and `h`. Its fields are the keys of
    `plant.parameters`. The testbed finds the equilibrium, linearises there, and adds the noise.

    Attributes
    ----------
    states, inputs, outputs : sequence of str
        The names of the signals.
    derived : sequence of str
        The names of what `derive` gives. These follow the states, so that limits can apply to them.
    continuous : bool
        If False, `f` gives the next state and not the rate of change.
    x_min, x_max, u_min, u_max : float or list
        Where the states and the inputs saturate.
    defaults : mapping
        Keys of [plant] that a scenario may omit, such as `dt`, `Q`, `R` and `operating_point`.

    Examples
    --------
    >>> from pathlib import Path
    >>> from sigmaloop import Scenario
    >>> _ = Path("bucket.py").write_text(
    ...     "from sigmaloop import NonlinearPlant\\n"
    ...     "class Bucket(NonlinearPlant):\\n"
    ...     "    kind, x_min = 'bucket', 0\\n"
    ...     "    states, inputs, outputs = ['level'], ['inflow'], ['gauge']\\n"
    ...     "    def f(self, x, u): return u - x**0.5\\n"
    ...     "    def h(self, x): return x\\n"
    ... )
    >>> plant = {"kind": "bucket", "dt": 0.1, "operating_point": {"x": 1, "u": 3}}
    >>> Scenario(plant=plant, plugins=["bucket.py"]).plant.operating_point.x.round(9)
    array([9.])
    """

    states: ClassVar[Sequence[str]] = ()
    inputs: ClassVar[Sequence[str]] = ()
    outputs: ClassVar[Sequence[str]] = ()
    derived: ClassVar[Sequence[str]] = ()
    continuous: ClassVar[bool] = True
    x_min: ClassVar[Numbers] = -inf
    x_max: ClassVar[Numbers] = inf
    u_min: ClassVar[Numbers] = -inf
    u_max: ClassVar[Numbers] = inf
    defaults: ClassVar[Mapping[str, object]] = {}

    def f(self, x: Array, u: Array) -> Array:
        """Give the state's rate of change, or the next state if the plant is not `continuous`.

        Parameters
        ----------
        x, u : ndarray
            (trials, n) and (trials, m). The number of trials differs from call to call.

        Returns
        -------
        ndarray
            (trials, n).
        """
        raise NotImplementedError

    def h(self, x: Array) -> Array:
        """Give what the sensors would read with no noise.

        Parameters
        ----------
        x : ndarray
            (trials, n).

        Returns
        -------
        ndarray
            (trials, p).
        """
        raise NotImplementedError

    def derive(self, x: Array) -> Array:
        """Give the quantities that `derived` names, such as a pressure.

        Parameters
        ----------
        x : ndarray
            (trials, n).

        Returns
        -------
        ndarray
            A column for each.
        """
        return x[:, :0]
