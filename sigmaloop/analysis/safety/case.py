"""One scenario under judgement, with what each argument and each search needs of it."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sigmaloop.analysis.own_parts import own_parts
from sigmaloop.analysis.plant_time import seconds_a_step
from sigmaloop.analysis.safety.allowance import allowances
from sigmaloop.analysis.safety.breach import Breach, breach_of
from sigmaloop.analysis.safety.forgeable import forgeable_links, open_links
from sigmaloop.analysis.safety.trials import Fate, Trials
from sigmaloop.analysis.threats.candidates import Candidate, Planner
from sigmaloop.analysis.threats.target import Family, Target
from sigmaloop.analysis.threats.threat import NO_ATTACK
from sigmaloop.base.names import shown_name
from sigmaloop.plant.plant import origin_of
from sigmaloop.plugins.registry import declares, is_ours
from sigmaloop.scenario.scenario import Scenario, experiment_of, plugins_of, table_of_scenario
from sigmaloop.spec.component import Link
from sigmaloop.spec.experiment import (
    NO_CODE,
    UNCODED,
    Experiment,
    schemes_together,
    sensor_role,
    with_links,
)
from sigmaloop.spec.links import every_link
from sigmaloop.theory.drive import drive_of
from sigmaloop.theory.forgery import Bound, any_commands
from sigmaloop.theory.limits import judged_limits, shutdown_limits
from sigmaloop.theory.outage import Outages

TRIALS = 100  # on the seeds from 0, so that the verdict does not depend on the scenario's
MOST_STATES = 60  # past this, the patterns of drops take longer than the rest of the analysis
_HORIZON, _AFTER_AN_EVENT, _LONGEST = 2000, 500, 20_000  # steps
_GLANCES, _CONFIRMED = 8, 3  # so many trials choose so many attacks

Outcome = tuple[Candidate, Fate]


def _passing(fate: Fate) -> tuple[float, float]:
    return float(fate.passed.mean()), float(np.median(fate.damage))


class Case:
    """`experiment` is the whole run, and `tried` is as much of it as the trials cover."""

    def __init__(self, scenario: Scenario, trials: int = TRIALS, steps: int = _LONGEST) -> None:
        self.scenario, self._seeds = scenario, range(trials)
        self.experiment = whole = experiment_of(scenario)
        self.limits, self.seconds = judged_limits(whole), seconds_a_step(scenario)
        self.ends, self.forgeable = allowances(whole), forgeable_links(whole, self.seconds)
        self.open = open_links(whole, self.seconds)
        self.stolen = [each.name for each in self.open if each.owned]
        self.true_model = origin_of(scenario.plant).is_known
        self.identified = origin_of(scenario.plant).identified
        self.own_parts = own_parts(whole)
        last_event = int(drive_of(whole).steps[-1])
        self.tries_every_event = last_event < _LONGEST
        horizon = min(max(_HORIZON, last_event + _AFTER_AN_EVENT), _LONGEST)
        self.tried = replace(whole, steps=min(whole.steps, horizon, steps))
        scripted = table_of_scenario(scenario)["attacks"]
        self.target = Target(self.tried, scenario.plant, self.limits, scripted)
        self._planner = Planner(self.target, whole.steps, plugins_of(scenario))

    @property
    def can_trip(self) -> bool:
        actuator = self.experiment.estimator.actuator
        return bool(actuator.trip or actuator.watchdog)

    @property
    def believed(self) -> tuple[Link, ...]:
        """The links that are closed on a plug-in's word alone."""
        roles = [each.role for each in self.open]
        closed = (each for each in every_link(self.experiment) if each.role not in roles)
        return tuple(dict.fromkeys(each.side for each in closed if not is_ours(each.plan.code)))

    @property
    def is_gaussian(self) -> bool:
        """Whether the formulas for drops leave out nothing that could bring a limit nearer."""
        estimator, model = self.experiment.estimator, self.experiment.model
        late = any(link.faults.window for link in self.experiment.links.values())
        winds_up = model.compensator and model.watermark.any()
        rounds = any(each.link.converter for each in estimator.sensors)
        extras = estimator.screening or rounds or late or winds_up
        return self.true_model and not extras

    @cached_property
    def commands_bound(self) -> Bound | None:
        """By the actuator's range, which closes every way at once. A shutdown's input is one more
        that the plant may get.
        """
        if not (self.true_model and self.experiment.model.m):
            return None
        experiment, actuator = self.experiment, self.experiment.estimator.actuator
        low, high = actuator.u_min, actuator.u_max
        bound = any_commands(experiment, self.limits, low, high)
        if bound.inside and (shutdown := experiment.shutdown):
            low, high = np.minimum(low, shutdown.input), np.maximum(high, shutdown.input)
            after = any_commands(experiment, shutdown_limits(self.limits, shutdown), low, high)
            return max(bound, after, key=lambda each: (not each.inside, each.nearness))
        return bound

    @cached_property
    def outages(self) -> Outages | None:
        fits = self.experiment.model.m and self.experiment.model.n <= MOST_STATES
        return Outages(self.experiment, self.limits) if fits and not self.own_parts else None

    @cached_property
    def honest(self) -> Trials:
        return self.trials()

    @cached_property
    def unattacked(self) -> Breach:
        idle = Candidate(Family(NO_ATTACK, "does nothing", [[]]), [], [])
        return breach_of(idle, self.honest.idle[0], self.honest)

    def under(self, scenario: Scenario) -> "Case":
        """The same loop with another trip rule, which leaves its attack-free path as it is."""
        other = Case(scenario)
        other.outages, other.honest = self.outages, self.honest
        return other

    def trials(self, tampered: Collection[Link] = ()) -> Trials:
        return Trials(unsealed(self.tried, tampered), self.limits, self._seeds)

    def attempts(self, families: Iterable[Family], tampered: Collection[Link]) -> list[Breach]:
        """The best of each family, best first. `tampered` are the links that they may alter."""
        return self.best_of(self.fates(families, tampered))

    def fates(self, families: Iterable[Family], tampered: Collection[Link]) -> list[Outcome]:
        candidates = [each for family in families for each in self._planner.candidates(family)]
        fates = self.trials(tampered).attacked([each.plans for each in candidates])
        return [each for each in zip(candidates, fates, strict=False) if each[1].finished]

    def screened(
        self, families: Iterable[Family], tampered: Collection[Link],
        harm: Callable[[Fate], tuple[float, ...]] = _passing,
    ) -> list[Outcome]:  # fmt: skip
        """For attacks that are many or slow: only the worst in a few trials get all the trials."""
        glances = Case(self.scenario, _GLANCES, self.tried.steps).fates(families, tampered)
        worst = sorted(glances, key=lambda each: harm(each[1]), reverse=True)[:_CONFIRMED]
        return self.fates(
            [each.family._replace(sizes=[each.attacks]) for each, _ in worst], tampered
        )

    def best_of(self, outcomes: Iterable[Outcome]) -> list[Breach]:
        found = [breach_of(candidate, fate, self.honest) for candidate, fate in outcomes]
        best: dict[str, Breach] = {}
        for each in sorted(found, key=merit, reverse=True):
            best.setdefault(each.name, each)
        return list(best.values())

    def name(self, state: int) -> str:
        lead = "the error of " * (self.limits.source == "normal-error")
        return lead + shown_name(self.scenario.plant.states[state])


def merit(breach: Breach) -> tuple[float, float]:
    return breach.passed, breach.unseen if breach.passed else breach.damage


def unsealed(experiment: Experiment, tampered: Collection[Link] = ()) -> Experiment:
    """The same loop, but far quicker: a lossless code on a link that is only read does nothing."""
    links, schemes = experiment.links, {}
    for link in every_link(experiment):
        schemes[link.role] = link.scheme
        if (link.owned or link.side not in tampered) and declares(link.plan.code, "lossless"):
            links[link.role] = replace(link.plan, code=NO_CODE, words=None)
            schemes[link.role] = UNCODED
    devices = [
        replace(each, scheme=schemes[sensor_role(each.name)])
        for each in experiment.attacker.sensor_scheme.devices
    ]
    sensors = schemes_together(devices) if devices else schemes["sensor"]
    attacker = replace(
        experiment.attacker, sensor_scheme=sensors, actuator_scheme=schemes["actuator"]
    )
    return replace(with_links(experiment, links), attacker=attacker)
