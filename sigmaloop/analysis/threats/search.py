"""Trying every family of threats: all sizes on a few seeds, then the best on many fresh ones."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from sigmaloop.analysis.threats import planned, simple
from sigmaloop.analysis.threats.bench import Bench, Outcome
from sigmaloop.analysis.threats.candidates import SCRIPTED, Candidate, Planner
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
from sigmaloop.attacker.attacks.steer import LONGEST
from sigmaloop.scenario.builder import chi2_rate
from sigmaloop.scenario.scenario import Scenario, experiment_of, plugins_of, table_of_scenario
from sigmaloop.simulation.closed_loop import twin_of
from sigmaloop.spec.component import LINKS
from sigmaloop.theory.limits import judged_limits

# The seeds are fixed, so that the verdict does not depend on the scenario's.
CONFIRMING_TRIALS = 100
_SCREENING_SEEDS, _CONFIRMING_SEEDS = range(1000, 1016), range(CONFIRMING_TRIALS)
_FIRST_HORIZON = 2000  # steps; a longer run is tried further only if nothing gets through in these
_RELIABLE = 0.8
_ABOUT = 100  # an eavesdropper starts later, and on an unstable plant that costs a large factor
_NEAR_MISSES, _FINER_SIZES = 3, (0.5, 0.7, 1.4, 2)

Result = tuple[Candidate, Outcome]


def search(scenario: Scenario, progress: Callable[[float], None], *, thorough: bool) -> Search:
    """Unless `thorough`, it ends as soon as some threat has got through."""
    with np.errstate(all="ignore"):  # a wrecked trial may overflow, in its own lane only
        found = _Trials(scenario, min(scenario.steps, _FIRST_HORIZON)).run(progress, thorough)
        if found.threats or found.complete:
            return found
        return _Trials(scenario, min(scenario.steps, LONGEST)).run(progress, thorough)


class _Trials:
    def __init__(self, scenario: Scenario, horizon: int) -> None:
        whole = experiment_of(scenario)
        experiment, limits = replace(whole, steps=horizon), judged_limits(whole)
        scripted = table_of_scenario(scenario)["attacks"]
        self._complete = horizon == whole.steps
        self._target = Target(experiment, scenario.plant, limits, scripted)
        self._planner = Planner(self._target, whole.steps, plugins_of(scenario))
        self._screening = Bench(experiment, limits, _SCREENING_SEEDS)
        self._confirming = Bench(experiment, limits, _CONFIRMING_SEEDS)
        idle = Candidate(Family(NO_ATTACK, "does nothing", [[]]), [], [])
        self._best: dict[str, Result] = {NO_ATTACK: (idle, self._confirming.baseline.outcome)}
        self._attacks = 0

    def run(self, progress: Callable[[float], None], thorough: bool) -> Search:
        found = self._without_attack()
        # Where the code itself wrecks the loop, its alarms would hide what any attack does.
        stages = [] if found.harms_itself and self._any_through() else _stages(self._target)
        meter = _Meter(progress, 2 * len(stages) + 1)
        for families in stages:
            if thorough or not self._any_through():
                self._try(families, meter)
        if not self._any_through():
            self._refine(meter)
        progress(1)
        tried = [threat_of(*each, self._target.limits) for each in self._best.values()]
        ranked = sorted(_without_needless_oracles(tried), key=_severity, reverse=True)
        return replace(found, tried=tuple(ranked), attacks=self._attacks)

    def _without_attack(self) -> Search:
        target, twin = self._target, self._confirming
        if any(target.scheme(link).kind != "none" for link in LINKS):
            twin = Bench(twin_of(target.experiment), target.limits, _CONFIRMING_SEEDS)
        lasts = int(np.median(twin.baseline.watched.sum(axis=0)))
        rates = [bench.baseline.alarm_rate for bench in (self._confirming, twin)]
        if any(target.plan(link).words for link in LINKS):
            # The twin is spared a word's rounding, which its filter allows for, so it is quiet.
            rates[1] = max(rates[1], chi2_rate(target.experiment.estimator.detectors))
        return Search((), 0, target.steps, self._complete, lasts, rates[0], rates[1])

    def _any_through(self) -> bool:
        return any(outcome.through.mean() >= RISK for _, outcome in self._best.values())

    def _try(self, families: Iterable[Family], meter: "_Meter") -> None:
        """Each family's best. It is measured on fresh seeds, since choosing it overstates it."""
        candidates = [each for family in families for each in self._planner.candidates(family)]
        self._attacks += len(candidates)
        finalists: list[Candidate] = []
        for name, results in _by_family(candidates, self._screening, meter):
            self._best[name] = candidate, outcome = max(results, key=_merit)
            if outcome.through.any():
                finalists += [candidate, *self._at_the_end(results)]
        for name, results in _by_family(finalists, self._confirming, meter):
            self._best[name] = max(results, key=_merit)

    def _at_the_end(self, results: list[Result]) -> Iterator[Candidate]:
        """The most harmful size. If the alarm does come later, it is moved to end with the run."""
        candidate, outcome = max(results, key=lambda each: _merit(each)[1:])
        if (late := outcome.through & outcome.noticed).any():
            unseen, passed = outcome.last_unseen[late], outcome.passed_at[late]
            last = int(max(np.quantile(unseen, 0.1), np.median(passed)))
            for each in self._planner.delayed(candidate, self._target.steps - 1 - last):
                yield each._replace(seen_after=seen_after(outcome))

    def _refine(self, meter: "_Meter") -> None:
        """Before a plant is cleared, the near misses are tried in sizes between the first ones."""
        near = [each for each in self._best.values() if each[1].through.any()]
        candidates = [
            resized
            for candidate, _ in sorted(near, key=_merit, reverse=True)[:_NEAR_MISSES]
            for factor in _FINER_SIZES
            for resized in self._planner.resized(candidate, factor)
        ]
        self._attacks += len(candidates)
        for name, results in _by_family(candidates, self._confirming, meter):
            self._best[name] = max([self._best[name], *results], key=_merit)


def _stages(target: Target) -> list[Iterable[Family]]:
    """Each is one batch. Those that drop packets are kept apart, since they slow a batch."""
    own = Family(SCRIPTED, "runs the scenario's own attack", [target.scripted])
    return [
        chain(
            planned.zero_alarm_threats(target),
            simple.masking_threats(target),
            simple.scaling_threats(target),
            planned.mode_threats(target),
            planned.zero_threats(target),
        ),
        planned.steering_threats(target),
        simple.injection_threats(target),
        chain(simple.dropping_threats(target), [own] * bool(target.scripted)),
    ]


class _Meter:
    """Turns the candidates done in each batch into the share of the whole search."""

    def __init__(self, progress: Callable[[float], None], batches: int) -> None:
        self._progress, self._batches, self._begun = progress, batches, 0

    def next_batch(self, candidates: int) -> Callable[[float], None]:
        done = float(self._begun)
        self._begun += 1

        def advance(more: float) -> None:
            nonlocal done
            done += more / candidates
            self._progress(done / self._batches)

        return advance


def _by_family(
    candidates: Sequence[Candidate], bench: Bench, meter: _Meter
) -> Iterable[tuple[str, list[Result]]]:
    families: dict[str, list[Result]] = {}
    outcomes = bench.run([each.plans for each in candidates], meter.next_batch(len(candidates)))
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
