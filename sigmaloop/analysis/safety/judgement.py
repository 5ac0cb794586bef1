"""The verdict. Safety needs an argument for every way in, and trials check that argument.

    a link that can be forged    what the forger can reach must be bounded inside the limits
    a link that cannot           only drops are left: the first trips, or they are searched

With no argument the plant is not shown safe. It is unsafe once some attack has passed a limit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from sigmaloop.analysis.safety import banked, forgeries, reasons
from sigmaloop.analysis.safety.allowance import trips_at_once
from sigmaloop.analysis.safety.breach import Breach
from sigmaloop.analysis.safety.case import Case, merit
from sigmaloop.analysis.safety.dropping import Dropping, Effort, dropping, partial_drops, replayed
from sigmaloop.analysis.safety.held import held_bound, outside_the_formula
from sigmaloop.analysis.threats import liars
from sigmaloop.analysis.threats.candidates import SCRIPTED
from sigmaloop.analysis.threats.holds import from_each_hold
from sigmaloop.analysis.threats.target import Family
from sigmaloop.scenario.builder import chi2_tests
from sigmaloop.spec.component import LINKS
from sigmaloop.theory.forgery import Bound, no_measurements

Basis = Literal["proved", "searched"]
_RELIABLE = 0.5  # the share of its trials that a breach must pass, to end the hunt


@dataclass(frozen=True)
class Judgement:
    safe: bool | None
    reason: str  # it follows the verdict's first word
    basis: Basis | None = None
    attempts: tuple[Breach, ...] = ()  # the best first

    @property
    def breaches(self) -> tuple[Breach, ...]:
        return tuple(each for each in self.attempts if each.passed)


class Argument(NamedTuple):
    basis: Basis | None  # None if it fails
    reason: str
    drops: Dropping | None = None  # if they were searched


def judge(case: Case, *, hunting: bool = True) -> Judgement:
    """Unless `hunting`, a plant that is not shown safe is left at that, with few attacks tried."""
    with np.errstate(all="ignore"):  # a wrecked trial may overflow, in its own lane only
        attempts = [case.unattacked]
        if not case.unattacked.passed:
            argument = argued(case, "hunt" if hunting else "argue")
            for more in _attempts(case, argument, hunting=hunting):
                attempts = sorted([*attempts, *more], key=merit, reverse=True)
                if attempts[0].passed >= _RELIABLE:
                    break
    if attempts[0].passed:
        return on_attempts(case, attempts)
    safe = True if argument.basis else None
    return Judgement(safe, argument.reason, argument.basis, tuple(attempts))


def on_attempts(case: Case, attempts: list[Breach]) -> Judgement:
    """The first of them has passed a limit."""
    return Judgement(False, reasons.breached(case, attempts[0]), None, tuple(attempts))


def argued(case: Case, effort: Effort) -> Argument:
    if case.identified and (doubts := case.identified.doubts):
        return Argument(None, f"its model is not to be trusted: {doubts[0]}")
    if not case.experiment.model.m:
        return _with_no_input(case)
    bound = case.commands_bound
    if bound and bound.inside:
        return Argument("proved", reasons.bounded_commands(case, bound))
    if case.experiment.estimator.bank:
        return _with_the_bank(case)
    if case.forgeable == ("sensor",) and (quiet := _under_the_threshold(case)):
        if quiet.inside:
            return Argument("proved", reasons.bounded_measurements(case, quiet))
        bound = quiet
    if case.forgeable:
        return Argument(None, reasons.forgeable(case, bound))
    if doubt := doubt_with_no_attack(case):
        return Argument(None, doubt)
    proof: Basis = "proved" if case.true_model and case.outages else "searched"
    if trips_at_once(case.ends) and not case.experiment.shutdown:
        return Argument(proof, reasons.first_bad_packet(case))
    if not case.outages:
        return Argument(None, reasons.unsearched_drops(case))
    several = len(case.experiment.estimator.sensors) > 1 and not trips_at_once(case.ends)
    if several and not case.experiment.model.optimal_filter:
        return Argument(None, reasons.FIXED_GAIN)
    drops = dropping(case, effort)
    if not drops.harmless:
        return Argument(None, reasons.harmful_drops(case, drops), drops)
    if drops.exhaustive:
        return Argument(proof, reasons.first_bad_packet(case), drops)
    return Argument("searched", reasons.harmless_drops(drops), drops)


def doubt_with_no_attack(case: Case) -> str | None:
    """Why the loop cannot be said to keep its limits even by itself, if it cannot."""
    outages = case.outages if case.true_model else None
    if not (outages.complete if outages else case.tries_every_event):
        return reasons.TOO_LONG
    if outages and (near := outages.usual_nearness > 1).any():
        return reasons.too_near(case, int(outages.steps[near.argmax()]))
    if not (outages and case.is_gaussian) and case.honest.idle[0].nearness > 1:
        return reasons.too_near(case, 0)
    return None


def _under_the_threshold(case: Case) -> Bound | None:
    """Where the first alarm or gap trips the plant, every residual before it passed the χ² test."""
    experiment, estimator = case.experiment, case.experiment.estimator
    rule, late = estimator.actuator.trip, any(e.faults.window for e in experiment.links.values())
    strict = rule and rule.on != "links" and trips_at_once(case.ends) and not late
    if not (strict and case.true_model and chi2_tests(estimator.detectors)) or experiment.shutdown:
        return None
    held = tuple(sorted(output for each in case.open for output in each.channels))
    if any(outside_the_formula(experiment, held)):
        return None
    return held_bound(experiment, case.limits, held)


def _with_the_bank(case: Case) -> Argument:
    if lack := next(banked.unmet(case), None):
        return Argument(None, f"the bank's bound does not hold where {lack}")
    if (bound := banked.bank_bound(case)).inside:
        return Argument("proved", reasons.bounded_by_the_bank(case, bound))
    return Argument(None, reasons.beyond_the_bank(case, bound))


def _with_no_input(case: Case) -> Argument:
    """Only the estimate can be harmed. Under the Kalman gain, no measurement widens its error."""
    experiment = case.experiment
    if case.forgeable:
        return Argument(None, reasons.forgeable(case, None))
    if not case.true_model or not experiment.model.optimal_filter or case.own_parts:
        return Argument(None, reasons.UNKNOWN_ERROR)
    bound = no_measurements(experiment, case.limits)
    if not bound.inside:
        return Argument(None, reasons.starved_estimate(case, bound))
    centred = experiment.x0 is None and not experiment.plant.dynamics.disturbances
    return Argument("proved" if centred else "searched", reasons.starved_estimate(case, bound))


def _attempts(case: Case, argument: Argument, *, hunting: bool) -> Iterator[list[Breach]]:
    """Batches of attacks, the most promising first. Those that could refute an argument run too."""
    target, failed = case.target, not argument.basis
    if argument.drops:
        yield replayed(case, argument.drops)
    if "actuator" in case.forgeable:
        yield case.attempts(from_each_hold(target, forgeries.worst_command_attacks), case.forgeable)
    if target.scripted and (hunting or not failed):
        own = Family(SCRIPTED, "runs the scenario's own attack", [target.scripted])
        yield case.attempts([own], LINKS)
    if links := (*case.forgeable, *case.believed):
        links = links if hunting or not failed else links[-1:]  # the commands do more harm
        forging = partial(forgeries.combined_attacks, links=links)
        yield case.attempts(from_each_hold(target, forging), links)
    estimator = case.experiment.estimator
    worth_lying = estimator.own_estimator or (estimator.devices and failed)
    if worth_lying and "sensor" in case.forgeable and (hunting or not failed):
        for families in (liars.loud_lies, liars.cunning_lies, liars.lies_with_drops):
            yield case.best_of(case.screened(from_each_hold(target, families), ["sensor"]))
    if hunting and failed and not argument.drops:
        if case.outages:
            yield replayed(case, dropping(case, "hunt"))
        else:
            sizes = [[{"kind": "drop", "link": link}] for link in target.links]
            yield case.attempts([Family("drops", "only drops packets", sizes)], ())
    if (hunting and failed) or (argument.drops and not failed):
        yield partial_drops(case)
