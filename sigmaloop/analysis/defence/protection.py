"""How long the plant lasts without packets, and how far its trip rule can be loosened."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from sigmaloop.analysis.defence.choice import Trial
from sigmaloop.analysis.defence.rules import Rules
from sigmaloop.analysis.defence.settings import defended
from sigmaloop.analysis.safety.case import Case, unsealed
from sigmaloop.analysis.safety.dropping import SEEDS, is_struck_down
from sigmaloop.analysis.safety.drops import starts_along
from sigmaloop.analysis.safety.judgement import argued, doubt_with_no_attack
from sigmaloop.analysis.safety.patterns import RECOVERY, Pattern, outage, stacked
from sigmaloop.analysis.safety.trials import Trials
from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import Table
from sigmaloop.theory.limits import DEVIATIONS

_SPURIOUS = 0.1  # the share of attack-free runs that a usable rule may trip
_HORIZON = 1000  # steps of an outage
_ALARMS = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30)
_WORST_STARTS, _LENGTHS, _LENGTHS_IN_THE_LOOP = 3, 16, 6


@dataclass(frozen=True)
class Protection:
    """docs/safety.md defines the figures."""

    horizon: int
    faulty_links: bool
    usually_inside: bool  # if not, nothing else was worked out
    sensor_outage: int | None = None
    actuator_outage: int | None = None
    settings: Table | None = None  # the defence, with the most tolerant rule that is still safe
    spurious_rate: float | None = None
    spurious_share: float | None = None
    usable: bool = False  # there is such a rule, and it seldom trips with no attack
    own_rule_beaten_by: list[Table] | None = None


def survivable(case: Case) -> Protection | None:
    """The outages of the loop as it stands, with no trip."""
    actuator = case.experiment.estimator.actuator
    if actuator.trip or actuator.watchdog:
        bare = {"response.trip": None, "response.shutdown": None, "actuator.watchdog": None}
        case = Case(case.scenario.replace(bare | {"attacks": []}))
    if not case.outages:
        return None
    horizon = min(case.experiment.steps, _HORIZON)
    faulty = any(link.faults.unreliable for link in case.experiment.links.values())
    with np.errstate(all="ignore"):
        if doubt_with_no_attack(case):
            return Protection(horizon, faulty, usually_inside=False)
        sensor, commands = (_longest_outage(case, link, horizon) for link in (0, 1))
    return Protection(horizon, faulty, True, sensor, commands)


def loosest(defence: Trial, found: Protection | None) -> tuple[Rules, Table] | None:
    """The most tolerant rule that is still safe, with its settings, if any is."""
    case, rules = defence.case, defence.rules
    if (
        rules.false_alarms
        or not case.outages
        or case.unattacked.passed
        or doubt_with_no_attack(case)
    ):
        return None
    ladder = sorted({*_ALARMS, rules.most, 5 * rules.most // 4, 2 * rules.most})
    ladder = [each for each in ladder if (each >= rules.most) == bool(defence.judgement.safe)]
    if found and not defence.more:
        ladder[1:] = [each for each in ladder[1:] if _outlasts(found, rules.loosened_to(each))]

    def is_too_loose(most: int) -> bool:
        return is_struck_down(case, rules.loosened_to(most).allowances)

    with np.errstate(all="ignore"):
        ladder = ladder[: max(bisect_left(ladder, True, key=is_too_loose), 1)]
        stride = 1
        while ladder:
            if ladder[-1] == rules.most:
                return rules, defence.settings
            looser = rules.loosened_to(ladder[-1])
            settings, scenario = defended(case.scenario, looser, defence.more)
            if argued(case.under(scenario), "quick").basis:
                return looser, defence.settings | settings
            ladder, stride = ladder[: max(len(ladder) - stride, len(ladder) > 1)], 2
    return None


def with_rule(found: Protection, case: Case, rules: Rules, settings: Table) -> Protection:
    rate = rules.spurious_rate(case.experiment)
    share = abs(float(np.expm1(-rate * case.experiment.steps)))
    return replace(
        found,
        settings=settings,
        spurious_rate=rate,
        spurious_share=share,
        usable=share <= _SPURIOUS,
    )


def _outlasts(found: Protection, rules: Rules) -> bool:
    """Whether the plant survives each single outage that the rules tolerate."""
    pairs = zip(rules.allowances, (found.sensor_outage, found.actuator_outage), strict=True)
    return all(lasts is None or end.longest <= lasts for end, lasts in pairs)


def _longest_outage(case: Case, link: int, horizon: int) -> int | None:
    """The most packets in a row that the link may lose, from any step; None if it may lose all."""
    assert case.outages
    starts = starts_along(case.experiment, case.outages).tolist()
    nearness = _nearness(case, [Pattern(each, outage(link, horizon + 1)) for each in starts], True)
    passes = nearness.max(axis=0) > 1
    most = int(passes.argmax()) - 1 if passes.any() else horizon
    worst = [starts[each] for each in np.argsort(-nearness.max(axis=1))[:_WORST_STARTS]]

    def survived(count: int, in_the_loop: bool) -> int:
        """The way back can overshoot, so each outage is followed until the loop has recovered."""
        lengths = np.unique(np.geomspace(1, most, count).round().astype(int)).tolist()
        patterns = [Pattern(at, outage(link, k, RECOVERY)) for k in lengths for at in worst]
        if in_the_loop:
            trials = Trials(unsealed(case.tried), case.limits, SEEDS)
            nearest = [max(f.nearness, f.damage.max()) for f in trials.dropped(patterns, RECOVERY)]
        else:
            nearest = _nearness(case, patterns, False).max(axis=1).tolist()
        holds = np.reshape(nearest, (len(lengths), -1)).max(axis=1) <= 1
        return int([0, *lengths][np.logical_and.accumulate(holds).sum()])

    if 0 < most < horizon:
        most = survived(_LENGTHS, False)
    if most > 0 and not case.is_gaussian:
        most = survived(_LENGTHS_IN_THE_LOOP, True)
    return None if most == horizon else max(most, 0)


def _nearness(case: Case, patterns: list[Pattern], first_only: bool) -> Array:
    assert case.outages
    starts, lengths = np.array([(each.start, len(each.lost)) for each in patterns]).T
    never, stop_at = np.zeros(len(starts), bool), DEVIATIONS if first_only else None
    return case.outages.follow(starts, stacked(patterns), lengths - 1, never, stop_at).nearness
