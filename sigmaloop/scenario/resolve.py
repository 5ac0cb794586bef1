"""From a scenario's tables to an experiment, checking everything on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.base.errors import InputError, under
from sigmaloop.plant.plant import Plant, remarks_of
from sigmaloop.scenario import auto_period, footprint, settings
from sigmaloop.scenario.added_states import pad_for_added_states
from sigmaloop.scenario.builder import ComponentBuilder, chi2_rate, create
from sigmaloop.scenario.code_harm import harm_warnings
from sigmaloop.scenario.converters import converter_warnings, rounding_of
from sigmaloop.scenario.files import write_toml
from sigmaloop.scenario.links import (
    coded_links,
    link_warnings,
    plan_actuator,
    read_links,
    with_alarms,
)
from sigmaloop.scenario.model import DesignRequest, designed_model
from sigmaloop.scenario.response import read_response, response_warnings
from sigmaloop.scenario.safety import read_safety, safety_warnings
from sigmaloop.simulation.period import PeriodSearch
from sigmaloop.spec.component import ComponentSpec, Plugin, Table
from sigmaloop.spec.experiment import (
    ActuatorPlan,
    AttackerPlan,
    Clock,
    EstimatorPlan,
    Experiment,
    LinkPlan,
)
from sigmaloop.spec.model import Model
from sigmaloop.spec.tables import (
    as_table,
    as_tables,
    checked,
    keys_of,
    match,
    table_of,
    take,
    take_options,
)
from sigmaloop.spec.truth import Dynamics, dynamics_of

Settings = TypeVar("Settings")

_TABLES = (
    "plant", "estimator", "controller", "actuator", "safety", "detector", "response", "coding",
    "links", "clock",
)  # fmt: skip
_SHORTEST_WALL_CLOCK_PERIOD = 0.002


@dataclass(frozen=True)
class Resolved:
    plant: Plant
    experiment: Experiment
    table: Table  # self-contained, with the defaults filled in
    warnings: tuple[str, ...]
    period_search: PeriodSearch | None = None

    @cached_property
    def toml(self) -> str:
        return write_toml(self.table)

    def reseeded(self, seed: int) -> "Resolved":
        """No design work depends on the seed."""
        experiment = replace(self.experiment, seed=seed)
        return replace(self, experiment=experiment, table={**self.table, "seed": seed})


def read_plant(table: Table, folder: Path) -> Plant:
    given = table.get(match("plant", table))
    if given is None:
        raise InputError("plant", 'it is missing; add a [plant] table, as in name = "miao".')
    if isinstance(given, Plant):
        return given
    plant = {"name": given} if isinstance(given, str) else as_table(given, "plant")
    return Plant.from_table(plant, folder)


def check_top_level(table: Table) -> settings.RunSettings:
    rest = as_table(table)
    version = rest.get(match("format", rest))
    if isinstance(version, int) and version > settings.FORMAT:
        raise InputError(
            "format", f"version {version} is from a later sigmaloop; upgrade to run it."
        )
    for name in (*_TABLES, "attacks"):
        take(rest, name)
    return checked(settings.RunSettings, rest, (*_TABLES, "attacks"))


def resolve(table: Table, plant: Plant, plugins: Sequence[Plugin]) -> Resolved:
    """With period = "auto", all else is checked first, so bad input never waits for a search."""
    given = as_table(table)
    coding = as_table(take(given, "coding", {}), "coding")
    wanted, auto = auto_period.take_request(coding, plugins)
    resolved = _resolve({**given, "coding": coding}, plant, plugins)
    if wanted:
        search, warnings = auto_period.choose(resolved.experiment, resolved.table, auto, plugins)
        if search:
            coding["period"] = search.period
            resolved = _resolve({**given, "coding": coding}, plant, plugins)
        resolved = replace(resolved, warnings=resolved.warnings + warnings, period_search=search)
    if auto or resolved.period_search:
        resolved.table["coding"]["auto"] = table_of(auto or settings.AutoPeriodSettings())
    return resolved


def _resolve(table: Table, plant: Plant, plugins: Sequence[Plugin]) -> Resolved:
    run = check_top_level(table)
    assert run.seed is not None
    given = as_table(table)
    tables = {name: as_table(take(given, name, {}), name) for name in _TABLES[1:]}
    pad_for_added_states(tables, plant)
    link_keys = read_links(tables["links"], plant)
    attack_tables = as_tables(take(given, "attacks", []), "attacks")
    for index, each in enumerate(attack_tables):
        with under(f"attacks.{index}"):
            attack, _, _ = create("attack", each, (), plugins)
            assert isinstance(attack, Attack)
            footprint.check_attack(plant, attack)
    resolved: Table = {**table_of(run), "plant": plant.to_table()}

    def read(cls: type[Settings], name: str) -> Settings:
        with under(name):
            instance = checked(cls, tables[name])
        resolved[name] = table_of(instance)
        return instance

    estimator = read(settings.EstimatorSettings, "estimator")
    controller = read(settings.ControllerSettings, "controller")
    limits, actuator_options, estimator_options = _actuator_keys(tables["actuator"])
    resolved["actuator"] = table_of(limits) | as_table(actuator_options | estimator_options)
    safety = read_safety(read(settings.SafetySettings, "safety"), plant)
    clock = _clock(read(settings.ClockSettings, "clock"), plant)
    response = read_response(tables["response"], plant)
    request = DesignRequest(plant, estimator, controller, limits, run.steps)
    # Codes come before the rounding that they cause, or a mask would grow with its own noise.
    coder = ComponentBuilder(designed_model(request), run.steps, plugins)
    coded, coding = coded_links(tables["coding"], link_keys, coder)
    model, overheard, truth = _models(request, coded["sensor"].plan, coded["actuator"].plan)
    builder = ComponentBuilder(overheard, run.steps, plugins)

    detectors, alarms, resolved["detector"] = _detectors(tables["detector"], builder)
    builder.false_alarm_rate = chi2_rate(detectors)
    resolved["response"], resolved["coding"] = response.table, coding
    resolved["links"] = {name: keys.table for name, keys in link_keys.items()}
    links = {}
    for name, (plan, _) in coded.items():
        with under(f"links.{name}"):
            links[name] = with_alarms(plan, alarms, resolved["detector"]["false_alarm_rate"], clock)

    schemes = coded["sensor"].scheme, coded["actuator"].scheme
    attacks = [
        builder.attack(each, f"attacks.{index}", schemes, links["sensor"].code)
        for index, each in enumerate(attack_tables)
    ]
    resolved["attacks"] = [each for _, each in attacks]

    actuator_options["trip"] = response.trip
    actuator_plan = plan_actuator(
        links["sensor"], links["actuator"], model, limits, actuator_options, clock
    )
    experiment = Experiment(
        steps=run.steps,
        seed=run.seed,
        x0=plant.x0,
        estimator=EstimatorPlan(
            model=model,
            link=links["sensor"],
            actuator=actuator_plan,
            detectors=detectors,
            screening=response.screening(model.p, builder.false_alarm_rate),
            **estimator_options,
        ),
        attacker=AttackerPlan(overheard, *schemes, tuple(plan for plan, _ in attacks)),
        residual_bound=alarms.residual_bound,
        clock=clock,
        truth=truth,
        safety=safety,
        added_states=plant.added_states,
    )
    warnings = (
        *remarks_of(plant).warnings,
        *coder.warnings,
        *builder.warnings,
        *link_warnings(experiment.estimator, limits, clock),
        *converter_warnings(experiment),
        *harm_warnings(experiment),
        *response_warnings(experiment.estimator),
        *safety_warnings(experiment, plant),
    )
    return Resolved(plant, experiment, resolved, warnings)


def _models(
    request: DesignRequest, sensor: LinkPlan, actuator: LinkPlan
) -> tuple[Model, Model, Dynamics | None]:
    """The defender's model, the attacker's, and the true plant if that is neither.

    A filter allows for rounding as for more noise. To an eavesdropper, the rounding of the commands
    is a watermark.
    """
    model = designed_model(request)
    if not (sensor.converter or actuator.converter):
        return model, model, None
    overheard = designed_model(replace(request, rounding=rounding_of(sensor, actuator)))
    return replace(overheard, watermark=model.watermark), overheard, dynamics_of(model)


def _actuator_keys(table: Table) -> tuple[settings.CommandLimits, Table, Table]:
    """[actuator] as its limits, the actuator's own options, and those that the estimator uses."""
    with under("actuator"):
        own, estimators = take_options(ActuatorPlan, table), take_options(EstimatorPlan, table)
        return checked(settings.CommandLimits, table, [*own, *estimators]), own, estimators


def _detectors(
    table: Table, builder: ComponentBuilder
) -> tuple[tuple[ComponentSpec, ...], settings.AlarmSettings, Table]:
    shared = keys_of(settings.AlarmSettings)
    with under("detector"):
        alarms = checked(
            settings.AlarmSettings, as_table({key: take(table, key) for key in shared})
        )
    further = as_tables(take(table, "also", []), "detector.also")
    first, resolved = builder.detector(table, "detector", [*shared, "also"])
    specs = [first]
    for index, each in enumerate(further):
        inherits = match("false_alarm_rate", each) not in each
        if inherits:
            each["false_alarm_rate"] = resolved["false_alarm_rate"]
        spec, filled = builder.detector(each, f"detector.also.{index}", ())
        if inherits:
            del filled["false_alarm_rate"]
        specs.append(spec)
        resolved.setdefault("also", []).append(filled)
    return tuple(specs), alarms, resolved | table_of(alarms)


def _clock(given: settings.ClockSettings, plant: Plant) -> Clock:
    if given.mode == "lock-step":
        return Clock(given.mode, given.period or 0.0, given.timeout)
    period = plant.dt if given.period is None else given.period
    if period is None or period < _SHORTEST_WALL_CLOCK_PERIOD:
        raise InputError(
            "clock.period",
            f"the wall clock needs {_SHORTEST_WALL_CLOCK_PERIOD} seconds a step or more; set it.",
        )
    return Clock(given.mode, period, given.timeout)
