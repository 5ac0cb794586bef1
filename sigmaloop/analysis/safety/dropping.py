"""What drops alone can do: the search by formula, checked and carried on in the real loop."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from random import Random
from typing import Literal, NamedTuple

from sigmaloop.analysis.safety.allowance import Allowances, trips_at_once
from sigmaloop.analysis.safety.breach import Breach
from sigmaloop.analysis.safety.case import Case, unsealed
from sigmaloop.analysis.safety.drops import DropSearch, starts_along
from sigmaloop.analysis.safety.patterns import RECOVERY, Pattern, as_attacks, outage
from sigmaloop.analysis.safety.trials import Fate, Trials
from sigmaloop.analysis.threats.target import Family
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment, Faults, with_links
from sigmaloop.theory.limits import DEVIATIONS

SEEDS = range(3000, 3020)
_CHECKED, _SEARCHED, _REPLAYED = 3, 24, 3  # patterns
_DEVICES = 12  # whose packets are dropped alone, and spared alone
_ROUNDS = 3  # of improving in the real loop
_QUICK_ROUNDS = 2  # of improving by formula
# A search can miss the worst pattern, so what its own worst adds counts so many times over: after
# a long search by formula and after a quick one, and likewise in the real loop.
_FORMULA, _QUICK_FORMULA, _LONG, _SHORT = 1.2, 1.4, 1.3, 2
_LIKELY = 1  # deviations from a limit, at which a sixth of the trials pass it

# quick: give up early on a plant that is near its limits. argue: search on, to clear it.
# hunt: search on even when it cannot be cleared, for an attack that replays.
Effort = Literal["quick", "argue", "hunt"]
Tried = tuple[Pattern, Fate]


class Dropping(NamedTuple):
    nearness: float  # of the worst pattern, with five deviations and some to spare; 1 is a limit
    patterns: int  # that were tried
    exhaustive: bool = False
    endless: bool = False  # the plant does not settle under some pattern that never trips it
    worst: Sequence[Pattern] = ()

    @property
    def harmless(self) -> bool:
        return self.nearness <= 1 and not self.endless


def dropping(case: Case, effort: Effort) -> Dropping:
    assert case.outages
    if trips_at_once(case.ends) and not case.true_model:  # the linear shutdown would mislead
        starts = starts_along(case.experiment, case.outages).tolist()
        return _summed_up(_in_the_loop(case, [Pattern(each, outage(1, 1)) for each in starts]))
    stop_at = _LIKELY if effort == "hunt" else DEVIATIONS
    search = DropSearch(case.experiment, case.outages, case.ends, stop_at)
    drops = search.run(_QUICK_ROUNDS) if effort == "quick" else search.run()
    nearness, ranked = drops.ranked[0].nearness, [each.pattern for each in drops.ranked]
    if not drops.exhaustive:
        times = _QUICK_FORMULA if effort == "quick" else _FORMULA
        nearness = _counted(nearness, case.outages.usual_nearness.max(), times)
    found = Dropping(nearness, drops.tried, drops.exhaustive, drops.endless)
    if not (effort == "hunt" or found.harmless):
        return found
    if case.is_gaussian or drops.exhaustive:
        few = case.is_gaussian and nearness <= 1
        real = _summed_up(_in_the_loop(case, _varied(ranked)[: _CHECKED if few else _SEARCHED]))
    else:
        real = _searched_in_the_loop(case, search, ranked, effort)
    # Where the formula is exact, the trials' rough deviations have nothing to add to it.
    if not case.is_gaussian or real.worst:
        nearness = max(nearness, real.nearness)
    return found._replace(nearness=nearness, worst=real.worst)


def is_struck_down(case: Case, ends: Allowances) -> bool:
    """Whether the plainest blows already show that a quick search will not clear this rule."""
    assert case.outages
    nearness = DropSearch(case.experiment, case.outages, ends, DEVIATIONS).strike()
    times = _QUICK_FORMULA if case.is_gaussian else _SHORT
    return _counted(nearness, case.outages.usual_nearness.max(), times) > 1


def replayed(case: Case, found: Dropping) -> list[Breach]:
    """The worst patterns, as a scenario's attacks."""
    sizes = [as_attacks(each) for each in found.worst]
    # The detector does not see what lost commands do, if the measurements are lost with them.
    both = (Pattern(start, lost | lost[:, 1:]) for start, lost in found.worst[:1])
    hidden = [each for each in map(as_attacks, both) if each not in sizes]
    families = {"drops": sizes, "drops, hidden": hidden}
    return case.attempts(
        [Family(name, "only drops packets", families[name]) for name in families], ()
    )


def partial_drops(case: Case) -> list[Breach]:
    """The search drops all the devices' packets together. These drop some, or each in its turn.

    Each trial then has a covariance of its own, which is slow. So a few trials choose among them.
    """
    names = [each.name for each in case.experiment.estimator.devices]
    if len(names) < 2 or not (burst := min(case.ends[0].longest, case.tried.steps)):
        return []
    sets = [[name] for name in names[:_DEVICES]]
    sets += [[other for other in names if other != name] for name in names[:_DEVICES]] * (
        len(names) > 2
    )
    drop: Table = {"kind": "drop"}
    bursts = drop | {"burst": burst, "every": max(case.ends[0].shortest_period(burst), burst + 1)}
    sizes = [[each | {"sensors": some}] for some in sets for each in (drop, bursts)]
    if excused := min(case.ends[0].excused, case.tried.steps // 2):
        quiet = drop | {"burst": excused, "every": excused + 1}
        turns = (at * (excused + 1) // len(names) for at in range(len(names)))
        sizes.append(
            [
                quiet | {"sensors": [name], "start": at}
                for name, at in zip(names, turns, strict=True)
            ]
        )
    family = Family("drops, of some devices", "drops some devices' packets", sizes)
    return case.best_of(case.screened([family], ()))


def _searched_in_the_loop(
    case: Case, search: DropSearch, ranked: list[Pattern], effort: Effort
) -> Dropping:
    """One trial shows which patterns move the mean most, and the formula which add noise."""
    glances: list[Tried] = []
    draw, usual = Random(1), case.honest.idle[0].nearness

    def worst_after(patterns: Sequence[Pattern]) -> list[Pattern]:
        glances.extend(_in_the_loop(case, patterns, SEEDS[:1]))
        glances.sort(key=lambda each: -each[1].damage[0])
        return [pattern for pattern, _ in glances]

    def measured(worst: list[Pattern], times: float) -> Dropping:
        picks = [*worst[: _SEARCHED // 2], *_varied(ranked)[: _SEARCHED // 2]]
        found = _summed_up(_in_the_loop(case, picks))
        return found._replace(nearness=_counted(found.nearness, usual, times))

    found = measured(worst := worst_after([*search.plainest(), *ranked[:_SEARCHED]]), _SHORT)
    if found.nearness <= 1 or found.worst or effort == "quick":
        return found
    worst = worst_after([each for top in worst[:2] for each in search.with_preludes(top)])
    for _ in range(_ROUNDS):
        worst = worst_after(search.neighbours(worst, draw))
    return measured(worst, _LONG)


def _counted(nearness: float, usual: float, times: float) -> float:
    return float(max(usual + times * (nearness - usual), nearness))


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
    links = experiment.links.items()
    if any(link.faults.window > link.faults.delay for _, link in links):
        held = {
            name: replace(link, faults=Faults(delay=link.faults.window)) for name, link in links
        }
        yield with_links(experiment, held)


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
