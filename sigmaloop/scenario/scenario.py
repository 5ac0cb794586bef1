"""The public `Scenario`."""

import copy
import os
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path

from sigmaloop.base.errors import InputError
from sigmaloop.plant.plant import Plant, origin_of, remarks_of
from sigmaloop.plant.systems import is_system
from sigmaloop.plugins.registry import read_plugin
from sigmaloop.scenario.files import locate, read_scenario
from sigmaloop.scenario.overrides import overridden
from sigmaloop.scenario.reading import check_top_level, read_plant
from sigmaloop.scenario.resolve import resolve
from sigmaloop.scenario.settings import MAX_SEED
from sigmaloop.simulation.period import PeriodSearch
from sigmaloop.spec.component import Plugin, Table
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.tables import spelling, take

Plugins = Iterable[object]  # paths, classes, or a system of python-control


class Scenario:
    """A plant, its defence and the attacks on it. It is checked when built, and never changes.

    Parameters
    ----------
    plugins : classes or paths
        Your own attacks, learners, detectors, codes or plants, or Python files of them, which are
        run. An FMU goes here too, and so does the python-control system of a stored scenario.
        A scenario file cannot load one, so opening somebody else's runs no code of theirs.
    **tables
        The keys and tables of a scenario file. `plant` may also be a `Plant`, a python-control
        or SciPy system, or the name of a built-in.

    Raises
    ------
    InputError
        If something given is wrong. The message names the key and the cure.

    Examples
    --------
    >>> from sigmaloop import Scenario
    >>> Scenario(plant="miao", seed=1, coding={"kind": "givens"}, attacks=[{"kind": "stealthy"}])
    <Scenario 'miao': 400 steps, seed 1>
    """

    def __init__(self, *, plugins: Plugins = (), **tables: object) -> None:
        self._build(overridden(tables, {}, ()), Path.cwd(), _read(plugins), None)

    @classmethod
    def load(
        cls,
        source: str | Path,
        overrides: Mapping[str, object] | None = None,
        *,
        plugins: Plugins = (),
    ) -> "Scenario":
        """Read a stored scenario.

        Parameters
        ----------
        source : str or Path
            A TOML file, a run's folder or a built-in's name.
        overrides : mapping, optional
            As for `replace`.
        plugins : classes or paths
            As for `Scenario`.

        Returns
        -------
        Scenario
            The scenario, checked.

        Examples
        --------
        >>> from sigmaloop import Scenario
        >>> Scenario.load("quadruple-tank", {"steps": 200}).title
        'A replay hides the filling of four tanks'
        """
        path, loaded = locate(source), _read(plugins)
        repairs: list[str] = []
        table = overridden(read_scenario(path, repairs.append), overrides or {}, loaded)
        return cls.__new__(cls)._build(table, path.absolute().parent, loaded, None, tuple(repairs))

    def replace(self, overrides: Mapping[str, object]) -> "Scenario":
        """Make a copy with other values.

        Parameters
        ----------
        overrides : mapping
            Dotted keys with their new values. None, "omit" or "never" removes a key.

        Returns
        -------
        Scenario
            The copy, checked. It keeps the seed unless that is overridden.

        Examples
        --------
        >>> from sigmaloop import Scenario
        >>> scenario = Scenario.load("miao")
        >>> longer = scenario.replace({"steps": 900, "attacks.0.learner": "none"})
        >>> scenario.steps, longer.steps
        (400, 900)
        """
        table = overridden(self._given, overrides, self._plugins)
        if set(overrides) == {"seed"} and (seed := check_top_level(table).seed) is not None:
            other = copy.copy(self)
            other._given, other._resolved = table, self._resolved.reseeded(seed)
            other._seed_drawn = False
            return other
        same_plant = all(spelling(key.split(".")[0]) != "plant" for key in overrides)
        plant = self.plant if same_plant else None
        other = Scenario.__new__(Scenario)
        return other._build(table, self._folder, self._plugins, plant, self._repairs)

    @property
    def plant(self) -> Plant:
        """The plant, as a discrete model."""
        return self._resolved.plant

    @property
    def steps(self) -> int:
        """The length of a run."""
        return self._resolved.experiment.steps

    @property
    def seed(self) -> int:
        """The seed that was given, or else the one that was drawn."""
        return self._resolved.experiment.seed

    @property
    def title(self) -> str:
        """The name in reports: the `title` key, or else the plant's name."""
        return str(self._resolved.table.get("title") or self.plant.name or "scenario")

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is allowed but probably not meant, one sentence each."""
        return self._repairs + self._resolved.warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """What was taken from the plant's files, what was added, and where it was linearised."""
        return tuple(remarks_of(self.plant).notes)

    def to_toml(self) -> str:
        """Give the scenario as a self-contained file.

        Returns
        -------
        str
            TOML with the seed and the defaults filled in. Running it gives the same trace.

        Examples
        --------
        >>> from sigmaloop import Scenario
        >>> Scenario(plant="miao", seed=7).to_toml().splitlines()[:3]
        ['format = 1', 'steps = 400', 'seed = 7']
        """
        return self._resolved.toml

    def __repr__(self) -> str:
        return f"<Scenario {self.title!r}: {self.steps} steps, seed {self.seed}>"

    def _build(
        self, table: Table, folder: Path, plugins: tuple[Plugin, ...], plant: Plant | None,
        repairs: tuple[str, ...] = (),
    ) -> "Scenario":  # fmt: skip
        self._repairs = repairs
        self._seed_drawn = check_top_level(table).seed is None
        if self._seed_drawn:
            take(table, "seed")
            table["seed"] = secrets.randbelow(MAX_SEED + 1)
        plant = plant or read_plant(table, folder, plugins)
        if (own := origin_of(plant).plugin) and own not in plugins:  # a copy will need it again
            plugins = (*plugins, own)
        self._given, self._folder, self._plugins = table, folder, plugins
        self._resolved = resolve(table, plant, plugins)
        return self


def as_scenario(given: object, folder: Path = Path(), plugins: Plugins = ()) -> Scenario:
    """From a scenario, its file or its name; or from a plant, which gets no code and no attack."""
    if isinstance(given, Scenario):
        if plugins:
            raise InputError("plugins", "the Scenario is already built; give them to it instead.")
        return given
    if isinstance(given, str | os.PathLike):
        return Scenario.load(locate(os.fspath(given), folder), plugins=plugins)
    if is_system(given):
        return Scenario(plant=given, plugins=plugins)
    raise InputError(
        "scenario",
        "give a Scenario, its file, a built-in's name, a Plant or a system, "
        f"not a {type(given).__name__}.",
    )


def experiment_of(scenario: Scenario) -> Experiment:
    """The engines' view of a scenario. It is kept off the class, whose surface is a promise."""
    return scenario._resolved.experiment


def table_of_scenario(scenario: Scenario) -> Table:
    """Its keys, with the defaults filled in."""
    return copy.deepcopy(scenario._resolved.table)


def seed_was_drawn(scenario: Scenario) -> bool:
    """Whether this very object drew it. A copy repeats its seed."""
    return scenario._seed_drawn


def plugins_of(scenario: Scenario) -> tuple[Plugin, ...]:
    return scenario._plugins


def period_search_of(scenario: Scenario) -> PeriodSearch | None:
    """The measurements behind period = "auto"."""
    return scenario._resolved.period_search


def plugin_list(plugins: Plugins) -> list[object]:
    """A single one may be given bare."""
    return [plugins] if isinstance(plugins, str | Path | type) else list(plugins)


def _read(plugins: Plugins) -> tuple[Plugin, ...]:
    return tuple(map(read_plugin, plugin_list(plugins)))
