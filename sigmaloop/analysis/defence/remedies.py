"""What other settings would do here. Each is judged as the scenario was, on less evidence."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.analysis.defence.rules import Rules
from sigmaloop.analysis.defence.settings import changed, coded, links_of, noise_units, response_to
from sigmaloop.analysis.safety.case import Case
from sigmaloop.analysis.safety.judgement import Judgement, judge
from sigmaloop.analysis.threats.threat import Threat
from sigmaloop.link.codes.keyed import Keyed
from sigmaloop.link.codes.modular import Modular
from sigmaloop.scenario.scenario import Scenario
from sigmaloop.spec.component import Table

_TRIALS, _STEPS = 20, 100


@dataclass(frozen=True)
class Remedy:
    """A change of the scenario, and whether the plant is safe once it is made."""

    settings: Table  # as `Scenario.replace` takes them
    holds: bool
    threat: Threat  # the attack that most often passed a limit, or else came nearest
    alarm_rate: float  # with no attack
    name: str = ""
    reason: str = ""  # why it holds, or does not


def remedy_of(name: str, settings: Table, case: Case, judgement: Judgement) -> Remedy:
    fate, _ = case.honest.idle
    steps = np.fmin(np.fmin(fate.passed_at, fate.tripped_at) + 1, case.tried.steps)
    rate = float(fate.alarms.sum() / steps.sum())
    best = judgement.attempts[0]
    return Remedy(settings, bool(judgement.safe), best, rate, name, judgement.reason)


def _tried(scenario: Scenario, name: str, settings: Table) -> Remedy:
    settings, other = changed(scenario, settings)
    judgement = judge(case := Case(other, _TRIALS, _STEPS), hunting=False)
    if judgement.safe:  # which it is called only on the full trials
        judgement = judge(case := Case(other), hunting=False)
    return remedy_of(name, settings, case, judgement)


def lighter_codes(scenario: Scenario, rules: Rules) -> list[Remedy]:
    """Those that add no bytes, each with the response that suits it. `modular` needs words."""
    links, controlled = links_of(scenario), bool(scenario.plant.m)
    # A keyed forgery is never rejected, so the detector must count, with room for a false alarm.
    looser = rules._replace(estimator=rules.loosened_to(rules.most + 1).estimator)
    alarms: Table = looser.settings | {"response.discard": True, "detector.false_alarm_rate": 1e-4}
    alarms["response.trip"]["on"] = "any"
    settings = {"keyed": coded(scenario, Keyed, links) | (alarms if controlled else {})}
    if all(link.plan.words for link in links):
        response = response_to(scenario, rules) if controlled else {}
        settings["modular"] = coded(scenario, Modular, links) | response
    return [_tried(scenario, *each) for each in settings.items()]


def in_noise_units(scenario: Scenario, *, always: bool) -> Remedy | None:
    settings = noise_units(scenario, always=always)
    return _tried(scenario, "units", settings) if settings else None
