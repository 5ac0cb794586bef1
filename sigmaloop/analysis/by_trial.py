"""The part of an analysis that runs the loop. The verdict comes first, and the rest beside it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sigmaloop.analysis.defence import advice
from sigmaloop.analysis.defence.bank import BankAdvice, bank_advice
from sigmaloop.analysis.defence.choice import candidates, chosen_defence
from sigmaloop.analysis.defence.load import tripped_by_a_load
from sigmaloop.analysis.defence.protection import Protection, loosest, survivable, with_rule
from sigmaloop.analysis.defence.remedies import Remedy, in_noise_units, lighter_codes, remedy_of
from sigmaloop.analysis.exposure import measure_exposure
from sigmaloop.analysis.harm import Harm
from sigmaloop.analysis.headline import tried_verdict
from sigmaloop.analysis.holdings_report import worst_first
from sigmaloop.analysis.result import Analysis
from sigmaloop.analysis.running import Running, running, running_in_words
from sigmaloop.analysis.safety.breach import as_breach, with_unseen
from sigmaloop.analysis.safety.case import MOST_STATES, Case
from sigmaloop.analysis.safety.judgement import Judgement, judge, on_attempts
from sigmaloop.analysis.safety.verdict import verdict_on
from sigmaloop.analysis.threats.search import CONFIRMING_TRIALS, ThreatSearch
from sigmaloop.analysis.threats.simple import BLANKING
from sigmaloop.analysis.threats.threat import NO_ATTACK, Search
from sigmaloop.base.sharing import shared
from sigmaloop.base.words import capitalised
from sigmaloop.scenario.scenario import Scenario, experiment_of, plugins_of
from sigmaloop.simulation.false_alarms import rate_warning

Progress = Callable[[str, float], None]

_NOTICED = 0.9  # the share of trials in which a blanked link must raise more alarms


class _Defence(NamedTuple):
    remedy: Remedy
    advice: list[str]
    protection: Protection | None


def by_trial(
    analysis: Analysis, scenario: Scenario, harm: Harm, progress: Progress,
    announce: Callable[[Analysis], None],
) -> Analysis:  # fmt: skip
    """`announce` is given the analysis as soon as its verdict is final."""
    case, search = Case(scenario), ThreatSearch(scenario)
    # Where some attack stays hidden, the time to expose another would only reassure falsely.
    worth_timing = analysis.attackable and analysis.exposes_all is not False
    worth_timing &= not case.experiment.estimator.devices  # the holdings say more
    worth_timing &= not case.own_parts
    has_lighter = not (case.stolen or case.own_parts)
    jobs: dict[str, Callable[[], object]] = {
        "defence": partial(_defence, case),
        "running": partial(_running, case, analysis),
        **search.jobs,
        "lighter": lambda: (
            lighter_codes(scenario, next(candidates(scenario))[0]) if has_lighter else []
        ),
        "units": partial(in_noise_units, scenario, always=False),
        "load": partial(tripped_by_a_load, case),
        "exposure": lambda: measure_exposure(case.experiment) if worth_timing else None,
    }
    # A plug-in or an FMU may hold threads, files or processes that a copy must not share.
    with shared(jobs, alone=bool(plugins_of(scenario))) as results:
        progress("judging", 0)
        judgement = judge(case)
        progress("judging", 1)
        if judgement.safe is not None:
            announce(analysis := _judged(analysis, case, judgement))
        done = results(partial(progress, "attacking"))
    found = with_unseen(search.finish(done), judgement.breaches)
    if found.threats and judgement.safe is not False:
        judgement = on_attempts(case, [as_breach(each) for each in found.threats])
    if judgement.safe is None or judgement.safe != analysis.safe:
        announce(analysis := _judged(analysis, case, judgement))
    units = in_noise_units(scenario, always=True) if found.harms_itself else done["units"]
    others = [*done["lighter"], *([units] if units else [])]
    analysis = _with_defence(analysis, case, done["defence"], others, done["load"])
    analysis = _with_running(analysis, case, *done["running"])
    return replace(
        _with_threats(analysis, scenario, harm, found),
        protection=_protection(analysis, case, done["defence"].protection),
        exposure=done["exposure"],
    )


def _judged(analysis: Analysis, case: Case, judgement: Judgement) -> Analysis:
    return replace(
        analysis,
        safe=judgement.safe,
        verdict=verdict_on(case, judgement, analysis.protect),
        basis=judgement.basis,
        breaches=judgement.breaches,
    )


def _defence(case: Case) -> _Defence:
    trial, found = chosen_defence(case.scenario), survivable(case)
    rules, settings = loosest(trial, found) or (None, {})
    remedy = remedy_of("defence", trial.settings, trial.case, trial.judgement)
    return _Defence(
        replace(remedy, holds=trial.holds),
        list(advice.on_the_defence(trial, rules)),
        with_rule(found, trial.case, rules, settings) if found and rules else found,
    )


def _with_defence(
    analysis: Analysis, case: Case, defence: _Defence, others: list[Remedy], load_trips: float
) -> Analysis:
    holds, sentences = defence.remedy.holds, defence.advice
    if analysis.safe:
        sentences = advice.on_a_safe_plant(case, load_trips, sentences)
    if holds and not analysis.safe:
        sentences += advice.on_the_lighter_codes(others, controlled=bool(case.experiment.model.m))
    sentences += advice.on_units(others)
    cheapest_first = sorted([*others, defence.remedy], key=lambda each: each.name == "units")
    return replace(
        analysis,
        defence=defence.remedy.settings if holds else {} if analysis.safe else None,
        remedies=tuple(cheapest_first),
        advice=tuple(sentences),
    )


def _running(case: Case, analysis: Analysis) -> tuple[Running | None, BankAdvice | None]:
    singles = [each.sensors for each, *_ in worst_first(analysis) if len(each.sensors) == 1]
    found = running(case, weakest_first := [name for (name,) in singles])
    return found, bank_advice(case, weakest_first) if found and not found.holds else None


def _with_running(
    analysis: Analysis, case: Case, found: Running | None, bank: BankAdvice | None
) -> Analysis:
    if not found:
        return analysis
    remedy, sentences = bank or (None, [])
    return replace(
        analysis,
        keeps_running=found.holds,
        running=running_in_words(case, found),
        stopped_by=None if found.holds else found.attacks,
        remedies=analysis.remedies + ((remedy,) if remedy else ()),
        advice=(*analysis.advice, *sentences),
    )


def _protection(analysis: Analysis, case: Case, found: Protection | None) -> Protection | None:
    breaches = [each.attacks for each in analysis.breaches if each.attacks and case.can_trip]
    return found and replace(found, own_rule_beaten_by=next(iter(breaches), None))


def _with_threats(analysis: Analysis, scenario: Scenario, harm: Harm, found: Search) -> Analysis:
    vulnerable, headline = tried_verdict(found, harm, analysis.states)
    if vulnerable is None and analysis.vulnerable:  # the run is too long to try, but not to compute
        vulnerable, headline = True, analysis.headline
    blanking = next((each for each in found.tried if each.name == BLANKING), None)
    unlearnt = [each.name for each in found.threats if not each.learns and each.name != NO_ATTACK]
    return replace(
        analysis,
        vulnerable=vulnerable,
        headline=headline,
        threats=found.threats,
        tried=found.tried,
        attacks_tried=found.attacks,
        caveats=(*analysis.caveats, *_caveats(found, scenario)),
        stops_blanking=blanking.noticed >= _NOTICED if blanking else None,
        period_search=analysis.period_search and analysis.period_search.beaten_by(unlearnt),
    )


def _caveats(found: Search, scenario: Scenario) -> Iterator[str]:
    steps = found.shortest * CONFIRMING_TRIALS
    if far := rate_warning(experiment_of(scenario), found.twin_alarm_rate * steps, steps):
        yield capitalised(far)
    if not found.complete:
        yield f"The attacks were tried on the first {found.horizon:,} steps alone."
    if found.shortest < found.horizon:
        yield (
            f"With no attack the plant diverges or trips after about {found.shortest:,} steps, so "
            "the trials say little of what comes later."
        )
    if scenario.plant.m and scenario.plant.n > MOST_STATES:
        yield f"Outages and looser rules are not worked out past {MOST_STATES} states."
    if experiment_of(scenario).safety and not scenario.plant.m:
        yield "No attack can move a plant with no input, so [safety] was not used in the verdict."
