"""Advising the bank, where a bad device would stop the plant or harm it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sigmaloop.analysis.defence.choice import bank_rules, tried
from sigmaloop.analysis.defence.load import LOAD
from sigmaloop.analysis.defence.remedies import Remedy, remedy_of
from sigmaloop.analysis.prose import as_options, percent
from sigmaloop.analysis.running import running
from sigmaloop.analysis.safety.case import Case
from sigmaloop.base.errors import InputError
from sigmaloop.base.words import joined
from sigmaloop.defender.estimators.bank.layout import filter_count
from sigmaloop.plugins.registry import built_in_name
from sigmaloop.scenario.scenario import plugins_of
from sigmaloop.spec.component import Table
from sigmaloop.theory.holding.redundancy import weakest_mode

# Filters × (states + outputs)². A larger bank takes far longer to try than all else here.
_MOST_WORK = 3000


class BankAdvice(NamedTuple):
    remedy: Remedy | None
    sentences: list[str]


def bank_advice(case: Case, weakest_first: Sequence[str]) -> BankAdvice:
    plan, tolerate = case.experiment.estimator, max(len(case.stolen), 1)
    trust = None if plan.own_estimator else _to_trust(case, tolerate)
    if trust is None or len(plan.devices) <= tolerate:
        return BankAdvice(None, [])
    filters = filter_count(len(plan.devices) - len(trust), tolerate)
    if filters * (plan.model.n + plan.model.p) ** 2 > _MOST_WORK:
        return BankAdvice(
            None, ['estimator.kind = "bank" may keep it running; it is too large to try.']
        )
    more: Table = {"estimator.kind": built_in_name("estimator", "bank", plugins_of(case.scenario))}
    more |= {"estimator.tolerate": tolerate} | ({"estimator.trust": trust} if trust else {})
    try:
        trial = tried(case.scenario, bank_rules(case.scenario), more)
    except InputError:  # a fixed gain, say
        return BankAdvice(None, [])
    kept = None if trial.judgement.safe is False else running(trial.case, weakest_first)
    if not (kept and kept.holds):
        return BankAdvice(None, [])
    remedy = remedy_of("bank", trial.settings, trial.case, trial.judgement)
    return BankAdvice(remedy, [" ".join(_in_words(remedy, kept.kept, trust, trial.load_trips))])


def _in_words(remedy: Remedy, kept: float, trust: list[str], load_trips: float) -> Iterator[str]:
    if not remedy.holds:
        keys = {key: value for key, value in remedy.settings.items() if key.startswith("estimator")}
        yield (
            f"Behind links that cannot be forged, the bank ({as_options(keys)}) kept it running in "
            f"{percent(kept)} of the trials. But it is not shown safe, since {remedy.reason}."
        )
        return
    yield f"To keep running with a bad device, use {as_options(remedy.settings)}."
    yield f"Tried: it kept running in {percent(kept)} of the trials, and is safe up to the trip."
    if trust:
        yield f"It never doubts {joined(trust)}, which you must harden."
    if load_trips:
        yield (
            f"The model must be right: a steady load of {LOAD} deviations of the process noise "
            f"tripped it in {percent(load_trips)} of the trials."
        )


def _to_trust(case: Case, tolerate: int) -> list[str] | None:
    """Devices to harden, so that the rest have enough redundancy. None if that cannot be done."""
    doubted = list(case.experiment.estimator.devices)
    trust: list[str] = []
    kept: list[int] = []
    while doubted:
        weakest = weakest_mode(case.experiment.model, [each.outputs for each in doubted], kept)
        if not weakest or len(weakest.devices) > 2 * tolerate:
            return trust
        places = [each for each in weakest.devices if doubted[each].name not in case.stolen]
        if not places:
            break
        device = doubted.pop(places[0])
        trust.append(device.name)
        kept += device.outputs
    return None
