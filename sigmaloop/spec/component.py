"""What codes, attacks, learners, detectors, estimators and controllers have in common.

Each is a dataclass whose fields are its keys in the scenario. It lives in two stages. The launcher
builds one and calls `settle`, to check it and to do costly design work once. Then every run builds
its own from the `ComponentSpec` and calls `prepare`, to set up its state.
"""

from dataclasses import MISSING, Field, dataclass, field
from typing import Any, ClassVar, Literal

Link = Literal["sensor", "actuator"]
Family = Literal["attack", "code", "controller", "detector", "estimator", "learner", "plant"]
Numbers = float | list[float]
Matrix = float | list[float] | list[list[float]] | str
Table = dict[str, Any]  # a table of a TOML or JSON file

LINKS: tuple[Link, ...] = ("sensor", "actuator")


def parameter(default: Any = MISSING, *, doc: str, **bounds: float) -> Any:
    """Declare a field of a plug-in's dataclass as a key of the scenario.

    Parameters
    ----------
    default : optional
        The value when the scenario omits the key. Without one, the key is required.
    doc : str
        One line, which `sigmaloop list` shows.
    **bounds : float
        Any of `ge`, `gt`, `le` and `lt`. A scenario that breaks one is refused.

    Returns
    -------
    dataclasses.Field
        To be assigned in the body of the class.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from sigmaloop import Attack, parameter
    >>> @dataclass(kw_only=True)
    ... class Hiss(Attack):
    ...     kind = "hiss"
    ...     size: float = parameter(1.0, doc="the noise's standard deviation", gt=0)
    >>> Hiss().size
    1.0
    """
    return field(default=default, metadata={"description": doc, **bounds})


def settled() -> Any:
    """Declare a field that `settle` works out. A bundle stores it under its name."""
    return field(init=False, repr=False, compare=False)


def extension(default: object) -> Any:
    """Declare a field that format 1 lacks. Bundles omit it at its default, for released nodes.

    `default` may be a `parameter`, which makes the field a key of the scenario too.
    """
    if isinstance(default, Field):
        return field(default=default.default, metadata={**default.metadata, "extension": True})
    return field(default=default, metadata={"extension": True})


def is_omitted(declared: Field[object], value: object) -> bool:
    """Whether a field that `extension` declared still has its default."""
    return bool(declared.metadata.get("extension")) and (value == declared.default) is True


@dataclass(kw_only=True)
class Component:
    """A bundle stores a built-in's fields, and all that a plug-in's `settle` assigned.

    Either must be plain data: numbers, strings, None, NumPy arrays, and lists or string-keyed
    dicts of those.
    """

    kind: ClassVar[str]

    def warn(self, sentence: str) -> None:
        """Tell the user something before the run, which goes ahead. Call it from `settle`.

        Parameters
        ----------
        sentence : str
            It is printed after the name of the component's table.
        """
        vars(self).setdefault("_warnings", []).append(sentence)


@dataclass(frozen=True)
class Plugin:
    """A user's Python file. Its text travels with a run, so no node needs the file itself.

    An FMU, a pickled class and a pickled python-control system travel in the same way, in Base64.
    """

    name: str
    source: str

    @property
    def is_class(self) -> bool:
        return self.name.startswith("<class ")

    @property
    def is_fmu(self) -> bool:
        return self.name.lower().endswith(".fmu")


@dataclass(frozen=True, eq=False)
class ComponentSpec:
    """A settled component as plain data, from which any process can build its own copy."""

    family: Family
    kind: str
    attributes: Table = field(default_factory=dict)
    plugin: Plugin | None = None
    units: tuple[float, ...] = extension(())  # of a code that divides each channel by its noise


def overrides(component: Component, base: type[Component], method: str) -> bool:
    """Whether calling the method can do anything, given that it does nothing in `base`."""
    return getattr(getattr(component, method), "__func__", None) is not getattr(base, method)
