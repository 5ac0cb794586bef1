"""What drops alone can do: the search by formula, checked and carried on in the real loop."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from random import Random
from typing import NamedTuple

from sigmaloop.analysis.safety.allowance import trips_at_once
from sigmaloop.analysis.safety.breach import Breach
from sigmaloop.analysis.safety.case import Case, unsealed
from sigmaloop.analysis.safety.drops import DropSearch, starts_along
from sigmaloop.analysis.safety.patterns import RECOVERY, Pattern, as_attacks, outage
from sigmaloop.analysis.safety.trials import Fate, Trials
from sigmaloop.analysis.threats.target import Family
from sigmaloop.spec.experiment import Experiment, Faults, LinkPlan
from sigmaloop.theory.limits import DEVIATIONS

SEEDS = range(3000, 3020)
_CHECKED, _SEARCHED, _REPLAYED = 3, 24, 3  # patterns
_SPARE = 0.25  # of what drops add in the real loop, where few patterns can be tried
_LIKELY = 1  # deviations from a limit, at which a sixth of the trials pass it

Tried = tuple[Pattern, Fate]


class Dropping(NamedTuple):
    nearness: float  # of the worst pattern, with five deviations; 1 is a limit
    patterns: int  # that were tried
    exhaustive: bool = False
    endless: bool = False  # the plant does not settle under some pattern that never trips it
    worst: Sequence[Pattern] = ()

    @property
    def harmless(self) -> bool:
        return self.nearness <= 1 and not self.endless


def dropping(case: Case, *, hunting: bool) -> Dropping:
    """Unless it is `hunting` for an attack that replays, it ends as soon as one comes too near."""
    assert case.outages
    if trips_at_once(case.ends) and not case.true_model:  # the linear shutdown would mislead
        starts = starts_along(case.experiment, case.outages).tolist()
        return _summed_up(_in_the_loop(case, [Pattern(each, outage(1, 1)) for each in starts]))
    search = DropSearch(
        case.experiment, case.outages, case.ends, _LIKELY if hunting else DEVIATIONS
    )
    drops = search.run()
    nearness, ranked = drops.ranked[0].nearness, [each.pattern for each in drops.ranked]
    found = Dropping(nearness, len(ranked), drops.exhaustive, drops.endless)
    if not (hunting or found.harmless):
        return found
    if case.is_gaussian or drops.exhaustive:
        few = case.is_gaussian and nearness <= 1
        tried = _in_the_loop(case, _varied(ranked)[: _CHECKED if few else _SEARCHED])
    else:
        tried = _searched_in_the_loop(case, search, ranked)
    real = _summed_up(tried)
    # Where the formula is exact, the trials' rough deviations have nothing to add to it.
    if not case.is_gaussian or real.worst:
        added = real.nearness - case.honest.idle[0].nearness
        nearness = max(nearness, real.nearness + _SPARE * max(added, 0) * (not drops.exhaustive))
    return found._replace(nearness=nearness, worst=real.worst)


def replayed(case: Case, found: Dropping) -> list[Breach]:
    """The worst patterns, as a scenario's attacks."""
    sizes = [as_attacks(each) for each in found.worst]
    return case.attempts([Family("drops", "only drops packets", sizes)], ())


def _searched_in_the_loop(case: Case, search: DropSearch, ranked: list[Pattern]) -> list[Tried]:
    """One trial shows which patterns move the mean most, and the formula which add noise."""
    glances = _in_the_loop(case, search.plainest(), SEEDS[:1])
    worst = [pattern for pattern, _ in sorted(glances, key=lambda each: -each[1].damage[0])]
    picks = [*worst[: _SEARCHED // 3], *_varied(ranked)[: 2 * _SEARCHED // 3]]
    parents = [*worst[:3], *ranked[:3]]
    return _in_the_loop(case, [*picks, *search.neighbours(parents, Random(1))[:_SEARCHED]])


def _in_the_loop(case: Case, patterns: Sequence[Pattern], seeds: range = SEEDS) -> list[Tried]:
    patterns = [each for each in patterns if each.start < case.tried.steps]
    tried: list[Tried] = []
    for experiment in _networks(unsealed(case.tried)):
        fates = Trials(experiment, case.limits, seeds).dropped(patterns, RECOVERY)
        tried += zip(patterns, fates, strict=True)
    return _ranked(tried)


def _networks(experiment: Experiment) -> Iterator[Experiment]:
    """An attacker can hold every packet for as long as the link's jitter would explain."""
    yield experiment

    def slowest(link: LinkPlan) -> LinkPlan:
        return replace(link, faults=Faults(delay=link.faults.window))

    if any(link.faults.window > link.faults.delay for link in experiment.links.values()):
        estimator = experiment.estimator
        actuator = replace(estimator.actuator, link=slowest(estimator.actuator.link))
        estimator = replace(estimator, link=slowest(estimator.link), actuator=actuator)
        yield replace(experiment, estimator=estimator)


def _ranked(tried: list[Tried]) -> list[Tried]:
    return sorted(tried, key=lambda each: (-each[1].passed.mean(), -each[1].nearness))


def _summed_up(tried: list[Tried]) -> Dropping:
    nearness = max((max(fate.nearness, fate.damage.max()) for _, fate in tried), default=0)
    worst = [pattern for pattern, fate in tried[:_REPLAYED] if fate.passed.any()]
    return Dropping(float(nearness), len(tried), worst=worst)


def _varied(ranked: Sequence[Pattern]) -> list[Pattern]:
    """The best of each kind, since the real loop may rank the kinds in another order."""
    kinds: dict[object, Pattern] = {}
    for each in ranked:
        sizes = (*each.lost.sum(axis=0).tolist(), len(each.lost), each.start)
        kinds.setdefault(tuple(size.bit_length() for size in sizes), each)
    return list(kinds.values())
