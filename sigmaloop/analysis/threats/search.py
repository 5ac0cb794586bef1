"""Trying every family of threats: all sizes on a few seeds, then the best on many fresh ones."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np

from sigmaloop.analysis.threats import planned, simple
from sigmaloop.analysis.threats.bench import Bench, Outcome
from sigmaloop.analysis.threats.candidates import SCRIPTED, Candidate, Planner
from sigmaloop.analysis.threats.holds import from_each_hold
from sigmaloop.analysis.threats.target import LEAKED, LEARNT, Family, Target
from sigmaloop.analysis.threats.threat import (
    NO_ATTACK,
    RISK,
    Search,
    Threat,
    median_damage,
    seen_after,
    threat_of,
)
from sigmaloop.attacker.attacks.briefing import LONGEST
from sigmaloop.scenario.builder import chi2_rate
from sigmaloop.scenario.scenario import Scenario, experiment_of, plugins_of, table_of_scenario
from sigmaloop.simulation.closed_loop import twin_of
from sigmaloop.theory.limits import judged_limits

# The seeds are fixed, so that the verdict does not depend on the scenario's.
CONFIRMING_TRIALS = 100
_SCREENING_SEEDS, _CONFIRMING_SEEDS = range(1000, 1016), range(CONFIRMING_TRIALS)
_FIRST_HORIZON = 2000  # steps; a longer run is tried further only if nothing gets through in these
_RELIABLE = 0.8
_ABOUT = 100  # an eavesdropper starts later, and on an unstable plant that costs a large factor
_NEAR_MISSES, _FINER_SIZES = 3, (0.5, 0.7, 1.4, 2)

Result = tuple[Candidate, Outcome]


class _Stage(NamedTuple):
    best: dict[str, Result]  # of each family
    attacks: int


def search(scenario: Scenario, horizon: int | None = None) -> Search:
    trials = ThreatSearch(scenario, horizon)
    return trials.finish({name: job() for name, job in trials.jobs.items()})


class ThreatSearch:
    """Its `jobs` need nothing of each other, so any process may do one. `finish` joins them."""

    def __init__(self, scenario: Scenario, horizon: int | None = None) -> None:
        whole, self._scenario = experiment_of(scenario), scenario
        experiment = replace(whole, steps=min(whole.steps, horizon or _FIRST_HORIZON))
        scripted = table_of_scenario(scenario)["attacks"]
        self._target = Target(experiment, scenario.plant, judged_limits(whole), scripted)
        self._planner = Planner(self._target, whole.steps, plugins_of(scenario))
        self._stages = {f"stage {at}": each for at, each in enumerate(_stages(self._target))}
        self.jobs: dict[str, Callable[[], object]] = {
            **{name: partial(self._try, each) for name, each in self._stages.items()},
            NO_ATTACK: self._without_attack,
        }

    @np.errstate(all="ignore")  # a wrecked trial may overflow, in its own lane only
    def finish(self, done: Mapping[str, Any]) -> Search:
        found, outcome = cast(tuple[Search, Outcome], done[NO_ATTACK])
        idle = Candidate(Family(NO_ATTACK, "does nothing", [[]]), [], [])
        best: dict[str, Result] = {NO_ATTACK: (idle, outcome)}
        # Where the code itself wrecks the loop, its alarms would hide what any attack does.
        wrecked = found.harms_itself and _any_through(best)
        stages: list[_Stage] = [] if wrecked else [done[name] for name in self._stages]
        best |= {name: each for stage in stages for name, each in stage.best.items()}
        if not _any_through(best):
            stages.append(self._refined(best))
            best |= stages[-1].best
        tried = [threat_of(*each, self._target.limits) for each in best.values()]
        ranked = sorted(_without_needless_oracles(tried), key=_severity, reverse=True)
        found = replace(found, tried=tuple(ranked), attacks=sum(each.attacks for each in stages))
        if found.threats or found.complete or found.horizon >= LONGEST:
            return found
        return search(self._scenario, LONGEST)

    @cached_property
    def _screening(self) -> Bench:
        return Bench(self._target.experiment, self._target.limits, _SCREENING_SEEDS)

    @cached_property
    def _confirming(self) -> Bench:
        return Bench(self._target.experiment, self._target.limits, _CONFIRMING_SEEDS)

    @np.errstate(all="ignore")
    def _without_attack(self) -> tuple[Search, Outcome]:
        target, twin = self._target, self._confirming
        if any(link.code.kind != "none" for link in target.experiment.links.values()):
            twin = Bench(twin_of(target.experiment), target.limits, _CONFIRMING_SEEDS)
        lasts = int(np.median(twin.baseline.watched.sum(axis=0)))
        rates = [bench.baseline.alarm_rate for bench in (self._confirming, twin)]
        if any(link.words for link in target.experiment.links.values()):
            # The twin is spared a word's rounding, which its filter allows for, so it is quiet.
            rates[1] = max(rates[1], chi2_rate(target.experiment.estimator.detectors))
        complete = target.steps == self._scenario.steps
        found = Search((), 0, target.steps, complete, lasts, rates[0], rates[1])
        return found, self._confirming.baseline.outcome

    @np.errstate(all="ignore")
    def _try(self, families: Callable[[], Iterable[Family]]) -> _Stage:
        """Each family's best. It is measured on fresh seeds, since choosing it overstates it."""
        candidates = [each for family in families() for each in self._planner.candidates(family)]
        best: dict[str, Result] = {}
        finalists: list[Candidate] = []
        for name, results in _by_family(candidates, self._screening):
            best[name] = candidate, outcome = max(results, key=_merit)
            if outcome.through.any():
                finalists += [candidate, *self._at_the_end(results)]
        for name, results in _by_family(finalists, self._confirming):
            best[name] = max(results, key=_merit)
        return _Stage(best, len(candidates))

    def _at_the_end(self, results: list[Result]) -> Iterator[Candidate]:
        """The most harmful size. If the alarm does come later, it is moved to end with the run."""
        candidate, outcome = max(results, key=lambda each: _merit(each)[1:])
        if (late := outcome.through & outcome.noticed).any():
            unseen, passed = outcome.last_unseen[late], outcome.passed_at[late]
            last = int(max(np.quantile(unseen, 0.1), np.median(passed)))
            for each in self._planner.delayed(candidate, self._target.steps - 1 - last):
                yield each._replace(seen_after=seen_after(outcome))

    def _refined(self, best: Mapping[str, Result]) -> _Stage:
        """Before a plant is cleared, the near misses are tried in sizes between the first ones."""
        near = [each for each in best.values() if each[1].through.any()]
        candidates = [
            resized
            for candidate, _ in sorted(near, key=_merit, reverse=True)[:_NEAR_MISSES]
            for factor in _FINER_SIZES
            for resized in self._planner.resized(candidate, factor)
        ]
        families = _by_family(candidates, self._confirming) if candidates else ()
        better = {name: max([best[name], *results], key=_merit) for name, results in families}
        return _Stage(better, len(candidates))


def _stages(target: Target) -> list[Callable[[], Iterable[Family]]]:
    """Each is one batch. Those that drop packets are kept apart, since they slow a batch."""
    own = Family(SCRIPTED, "runs the scenario's own attack", [target.scripted])
    return [
        lambda: from_each_hold(target, _masked_and_planned),
        lambda: from_each_hold(target, planned.steering_threats),
        lambda: from_each_hold(target, simple.injection_threats),
        lambda: chain(simple.dropping_threats(target), [own] * bool(target.scripted)),
    ]


def _masked_and_planned(target: Target) -> Iterable[Family]:
    return chain(
        planned.zero_alarm_threats(target),
        simple.masking_threats(target),
        simple.scaling_threats(target),
        planned.mode_threats(target),
        planned.zero_threats(target),
    )


def _any_through(best: Mapping[str, Result]) -> bool:
    return any(outcome.through.mean() >= RISK for _, outcome in best.values())


def _by_family(candidates: Sequence[Candidate], bench: Bench) -> Iterable[tuple[str, list[Result]]]:
    families: dict[str, list[Result]] = {}
    outcomes = bench.run([each.plans for each in candidates])
    for candidate, outcome in zip(candidates, outcomes, strict=True):
        families.setdefault(candidate.family.name, []).append((candidate, outcome))
    return families.items()


def _merit(result: Result) -> tuple[bool, float, float]:
    """First an attack that stays unseen to the end, then one that works, then its damage."""
    _, outcome = result
    lasts = (outcome.through & ~outcome.noticed).mean() >= _RELIABLE
    return bool(lasts), min(float(outcome.through.mean()), _RELIABLE), median_damage(outcome)


def _severity(threat: Threat) -> tuple[bool, float, float, float]:
    return threat.unseen >= RISK, threat.damage, threat.unseen, -(threat.steps or 0)


def _without_needless_oracles(tried: list[Threat]) -> Iterator[Threat]:
    """Where an eavesdropper does about as much, a leaked Σ adds nothing but an assumption."""
    eavesdroppers = [each for each in tried if each.unseen >= _RELIABLE and LEARNT in each.name]
    for threat in tried:
        learnt = threat.name.replace(LEAKED, LEARNT)
        if LEAKED not in threat.name or not any(
            each.name.startswith(learnt) and _ABOUT * each.damage >= threat.damage
            for each in eavesdroppers
        ):
            yield threat
