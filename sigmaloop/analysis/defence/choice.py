"""Choosing the defence: links that cannot be forged, and the strictest rule that can be borne."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from sigmaloop.analysis.defence.load import tripped_by_a_load
from sigmaloop.analysis.defence.rules import Count, Rules, first_alarm_rules, strictest_rules
from sigmaloop.analysis.defence.settings import defended
from sigmaloop.analysis.plant_time import seconds_a_step, steps_a_year
from sigmaloop.analysis.safety.allowance import trips_at_once
from sigmaloop.analysis.safety.case import Case
from sigmaloop.analysis.safety.judgement import Judgement, judge
from sigmaloop.defender.estimators.bank.estimator import Bank
from sigmaloop.plugins.registry import built_in_name
from sigmaloop.scenario.scenario import Scenario, experiment_of, plugins_of, table_of_scenario
from sigmaloop.spec.component import Table
from sigmaloop.spec.tables import keys_of


@dataclass(frozen=True, eq=False)
class Trial:
    """One defence, judged just as `analyse` would judge the scenario that has it."""

    rules: Rules
    more: Table  # its settings besides the codes and the response
    settings: Table
    case: Case
    judgement: Judgement
    load_trips: float = 0.0

    @property
    def spurious_a_year(self) -> float:
        rate = self.rules.spurious_rate(self.case.experiment) if self.case.can_trip else 0
        return rate * steps_a_year(self.case.seconds)

    @property
    def holds(self) -> bool:
        bearable = self.spurious_a_year <= bearable_trips(self.case.scenario)
        # Against a stolen key, no rule can tell a load from an attack.
        sober = not self.load_trips or self.rules.false_alarms
        return bool(self.judgement.safe and bearable and sober)


def chosen_defence(scenario: Scenario) -> Trial:
    """The first that holds, or else the first that was tried."""
    first = None
    for rules, more in candidates(scenario):
        trial = tried(scenario, rules, more)
        if trial.holds:
            return trial
        first = first or trial
        if (
            trial.case.unattacked.passed
            and not experiment_of(scenario).links["actuator"].faults.loss
        ):
            break  # with no command lost, no other choice changes the attack-free loop
    assert first
    return first


def tried(scenario: Scenario, rules: Rules, more: Table) -> Trial:
    settings, protected = defended(scenario, rules, more)
    judgement = judge(case := Case(protected), hunting=False)
    load_trips = tripped_by_a_load(case) if judgement.safe else 0.0
    return Trial(rules, more, settings, case, judgement, load_trips)


def bearable_trips(scenario: Scenario) -> float:
    """A year."""
    return float(table_of_scenario(scenario)["response"].get("spurious_trips", 1))


def bank_rules(scenario: Scenario) -> Rules:
    return first_alarm_rules(_bearable_rate(scenario))._replace(bank=True)


def _bearable_rate(scenario: Scenario) -> float:
    return bearable_trips(scenario) / steps_a_year(seconds_a_step(scenario))


def candidates(scenario: Scenario) -> Iterator[tuple[Rules, Table]]:
    """A bank is kept if it can be shown safe. If not, one filter may be."""
    if not experiment_of(scenario).estimator.bank:
        yield from _with_one_filter(scenario)
        return
    if scenario.plant.m:
        yield bank_rules(scenario), {}
    keys = set(keys_of(Bank)) & table_of_scenario(scenario)["estimator"].keys()
    kind = "ekf" if experiment_of(scenario).estimator.physics else "kalman"
    plain: Table = {"estimator.kind": built_in_name("estimator", kind, plugins_of(scenario))}
    plain |= {f"estimator.{key}": "omit" for key in sorted(keys)}
    for rules, more in _with_one_filter(scenario):
        yield rules, plain | more


def _with_one_filter(scenario: Scenario) -> Iterator[tuple[Rules, Table]]:
    """A held command drives an integrator, and a zeroed one drops a load, so both are tried."""
    experiment, bearable = experiment_of(scenario), _bearable_rate(scenario)
    every = list(strictest_rules(experiment, bearable))
    stolen = any(each.owned for each in experiment.attacker.sensor_scheme.devices)
    if stolen and scenario.plant.m:
        bound = Case(scenario).commands_bound
        if not (bound and bound.inside):
            yield first_alarm_rules(bearable), {}
            return
    if not every:  # the links lose too much for any, which trying one will show
        every = [Rules(Count(1, 1), Count(1, 1), 1, 0)]
    options: list[Table] = [{}]
    if experiment.shutdown or not trips_at_once(every[0].allowances):
        holds = experiment.estimator.actuator.on_missing == "hold"
        options += [{"actuator.on_missing": "zero" if holds else "hold"}]
    if not scenario.plant.m:
        every, options = every[:1], options[:1]
    for more, rules in product(options, every):
        yield rules, more
