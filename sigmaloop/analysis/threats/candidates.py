"""From the tables of a family of threats to attacks that are ready for the bench."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sigmaloop.analysis.threats.planned import rounded
from sigmaloop.analysis.threats.target import Family, Target
from sigmaloop.base.errors import InputError
from sigmaloop.plugins.registry import built_in_name
from sigmaloop.scenario.builder import ComponentBuilder, chi2_level
from sigmaloop.spec.component import LINKS, Plugin, Table
from sigmaloop.spec.experiment import AttackPlan

SCRIPTED = "the scenario's own"

_SIZE_KEYS = ("value", "slope", "input", "distance", "bound", "level")


class Candidate(NamedTuple):
    family: Family
    attacks: list[Table]
    plans: Sequence[AttackPlan]
    seen_after: int | None = None  # as it was, before it was moved to the end of the run


class Planner:
    """Checks and settles candidates just as a scenario of `steps` steps would."""

    def __init__(self, target: Target, steps: int, plugins: Sequence[Plugin]) -> None:
        self._target, self._plugins = target, plugins
        level = chi2_level(target.experiment.estimator.detectors, target.model.p)
        self._builder = ComponentBuilder(target.model, steps, plugins, level)
        # Where only the first part of the run is tried, the attacks end with that part.
        self._ending = {} if steps == target.steps else {"stop": target.steps - 1}

    def candidates(self, family: Family) -> Iterator[Candidate]:
        if family.name == SCRIPTED:
            plans = self._target.experiment.attacker.attacks
            family = family._replace(learns=any(plan.learner for plan in plans))
            yield Candidate(family, family.sizes[0], plans)
            return
        for attacks in family.sizes:
            yield from self._planned(family, [self._completed(each) for each in attacks])

    def delayed(self, candidate: Candidate, steps: int) -> Iterator[Candidate]:
        """The same attack so much later, if it has no fixed end."""
        attacks = [each | {"start": each.get("start", 0) + steps} for each in candidate.attacks]
        if steps and candidate.family.name != SCRIPTED and all("stop" not in a for a in attacks):
            yield from self._planned(candidate.family, attacks)

    def resized(self, candidate: Candidate, factor: float) -> Iterator[Candidate]:
        """The same attack so many times as large, if it has a size."""

        def scaled(size: float | list[float]) -> object:
            return list(map(scaled, size)) if isinstance(size, list) else rounded(factor * size)

        if candidate.family.name != SCRIPTED:
            attacks = [
                each | {key: scaled(each[key]) for key in _SIZE_KEYS if key in each}
                for each in candidate.attacks
            ]
            if attacks != candidate.attacks:
                for each in self._planned(candidate.family, attacks):
                    yield each._replace(seen_after=candidate.seen_after)

    def _completed(self, attack: Table) -> Table:
        kind = built_in_name("attack", attack["kind"], self._plugins)
        return attack | self._ending | attack | {"kind": kind}

    def _planned(self, family: Family, attacks: list[Table]) -> Iterator[Candidate]:
        schemes = list(map(self._target.scheme, LINKS))
        code = self._target.plan("sensor").code
        with contextlib.suppress(InputError):  # this plant, or so short a run, does not allow it
            plans = [self._builder.attack(each, "attacks", schemes, code)[0] for each in attacks]
            yield Candidate(family, attacks, plans)
