"""From a scenario's tables to an experiment, checking everything on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, under
from sigmaloop.display.progress import announced
from sigmaloop.plant.plant import Plant, plant_from, remarks_of
from sigmaloop.plant.table import plant_arguments
from sigmaloop.scenario import auto_period, footprint, settings
from sigmaloop.scenario.added_states import pad_for_added_states
from sigmaloop.scenario.builder import (
    ComponentBuilder,
    chi2_level,
    chi2_rate,
    create,
    kind_class,
    split_off,
)
from sigmaloop.scenario.code_harm import harm_warnings
from sigmaloop.scenario.controllers import read_controller
from sigmaloop.scenario.converters import converter_warnings, rounding_of
from sigmaloop.scenario.detectors import read_detectors
from sigmaloop.scenario.events import read_events
from sigmaloop.scenario.files import write_toml
from sigmaloop.scenario.links import (
    coded_links,
    link_warnings,
    plan_actuator,
    read_links,
    with_alarms,
)
from sigmaloop.scenario.modbus import read_modbus
from sigmaloop.scenario.model import DesignRequest, designed_model, wrong_models
from sigmaloop.scenario.response import read_response, response_warnings
from sigmaloop.scenario.safety import read_safety, safety_warnings
from sigmaloop.scenario.true_plant import filter_physics, true_dynamics
from sigmaloop.simulation.period import PeriodSearch
from sigmaloop.spec.component import Plugin, Table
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
    match,
    table_of,
    take,
    take_options,
)
from sigmaloop.spec.truth import dynamics_of

Settings = TypeVar("Settings")

_TABLES = (
    "plant", "estimator", "controller", "actuator", "safety", "detector", "response", "coding",
    "links", "clock", "modbus",
)  # fmt: skip
_LISTS = ("attacks", "events")
_SHORTEST_WALL_CLOCK_PERIOD = 0.002
_SLOW_TO_DESIGN = 200  # states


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


def read_plant(table: Table, folder: Path, plugins: Sequence[Plugin]) -> Plant:
    given = table.get(match("plant", table))
    if given is None:
        raise InputError("plant", 'it is missing; add a [plant] table, as in name = "miao".')
    if isinstance(given, Plant):
        return given
    plant = {"name": given} if isinstance(given, str) else as_table(given, "plant")
    return plant_from(
        plant_arguments(plant, folder, plugins, lambda kind: kind_class("plant", kind, plugins))
    )


def check_top_level(table: Table) -> settings.RunSettings:
    rest = as_table(table)
    version = rest.get(match("format", rest))
    if isinstance(version, int) and version > settings.FORMAT:
        raise InputError(
            "format", f"version {version} is from a later sigmaloop; upgrade to run it."
        )
    for name in (*_TABLES, *_LISTS):
        take(rest, name)
    return checked(settings.RunSettings, rest, (*_TABLES, *_LISTS))


def resolve(table: Table, plant: Plant, plugins: Sequence[Plugin]) -> Resolved:
    """With period = "auto", all else is checked first, so bad input never waits for a search."""
    given = as_table(table)
    coding = as_table(take(given, "coding", {}), "coding")
    wanted, auto = auto_period.take_request(coding, plugins)
    with announced(f"designing for {plant.n:,} states", wanted=plant.n >= _SLOW_TO_DESIGN):
        resolved = _resolve({**given, "coding": coding}, plant, plugins)
    if wanted:
        with announced("choosing the period"):
            search, warnings = auto_period.choose(
                resolved.experiment, resolved.table, auto, plugins
            )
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
    attack_tables = _attack_tables(take(given, "attacks", []), plant, plugins)
    events = read_events(take(given, "events", []), plant, run.steps)
    resolved: Table = {**table_of(run), "plant": plant.to_table()}

    def read(cls: type[Settings], name: str) -> Settings:
        with under(name):
            instance = checked(cls, tables[name])
        resolved[name] = table_of(instance)
        return instance

    estimator = read(settings.EstimatorSettings, "estimator")
    physics = filter_physics(estimator, plant)
    controller = read_controller(tables["controller"], plant)
    resolved["controller"] = controller.table
    limits, actuator_options, estimator_options = _actuator_keys(tables["actuator"])
    resolved["actuator"] = table_of(limits) | as_table(actuator_options | estimator_options)
    safety = read_safety(read(settings.SafetySettings, "safety"), plant)
    clock = _clock(read(settings.ClockSettings, "clock"), plant)
    response = read_response(tables["response"], plant)
    request = DesignRequest(plant, estimator, controller, limits, run.steps, events.changes)
    # Codes come before the rounding that they cause, or a mask would grow with its own noise.
    coder = ComponentBuilder(designed_model(request), run.steps, plugins)
    coded, coding = coded_links(tables["coding"], link_keys, coder)
    exact = designed_model(request)
    request = _with_rounding(request, coded["sensor"].plan, coded["actuator"].plan)
    # A filter allows for rounding as for more noise. To an eavesdropper, the rounding of the
    # commands is a watermark.
    model = overheard = designed_model(request)
    truth = true_dynamics(plant, exact, events.disturbances)
    if request.rounding:
        model, truth = replace(overheard, watermark=exact.watermark), truth or dynamics_of(exact)
    builder = ComponentBuilder(
        overheard, run.steps, plugins, wrong_models=partial(wrong_models, request)
    )
    detectors = read_detectors(tables["detector"], builder)
    resolved |= {"detector": detectors.table, "response": response.table, "coding": coding}
    resolved["links"] = {name: keys.table for name, keys in link_keys.items()}
    links = {}
    for name, (plan, _) in coded.items():
        with under(f"links.{name}"):
            links[name] = with_alarms(
                plan, detectors.alarms, detectors.table["false_alarm_rate"], clock
            )
    actuator_options |= {"trip": response.trip, "first_input": _first_input(plant, model)}
    actuator = plan_actuator(
        links["sensor"], links["actuator"], model, limits, actuator_options, clock
    )
    modbus, resolved["modbus"] = read_modbus(tables["modbus"], model, limits)
    schemes = coded["sensor"].scheme, coded["actuator"].scheme
    experiment = Experiment(
        steps=run.steps,
        seed=run.seed,
        x0=plant.x0,
        estimator=EstimatorPlan(
            model=model, link=links["sensor"], actuator=actuator, detectors=detectors.specs,
            physics=physics, **estimator_options,
        ),
        attacker=AttackerPlan(overheard, *schemes, (), physics),
        residual_bound=detectors.alarms.residual_bound,
        clock=clock,
        truth=truth,
        safety=safety,
        added_states=plant.added_states,
        modbus=modbus,
    )  # fmt: skip

    # The response and the attacks are sized to the thresholds, so those are calibrated first.
    specs = detectors.calibrated_on(experiment)
    builder.threshold = chi2_level(specs, plant.p)
    screening = response.screening(plant.p, chi2_rate(specs), builder.threshold)
    attacks = [
        builder.attack(each, f"attacks.{index}", schemes, links["sensor"].code)
        for index, each in enumerate(attack_tables)
    ]
    resolved |= {"events": events.tables, "attacks": [each for _, each in attacks]}
    experiment = replace(
        experiment,
        estimator=replace(experiment.estimator, detectors=specs, screening=screening),
        attacker=replace(experiment.attacker, attacks=tuple(plan for plan, _ in attacks)),
    )
    warnings = (
        *remarks_of(plant).warnings,
        *events.warnings,
        *coder.warnings,
        *builder.warnings,
        *link_warnings(experiment.estimator, limits, clock),
        *converter_warnings(experiment),
        *harm_warnings(experiment),
        *response_warnings(experiment.estimator),
        *safety_warnings(experiment, plant),
    )
    return Resolved(plant, experiment, resolved, warnings)


def _attack_tables(given: object, plant: Plant, plugins: Sequence[Plugin]) -> list[Table]:
    """Checked as far as they can be before the design, which may take minutes."""
    tables = as_tables(given, "attacks")
    for index, each in enumerate(tables):
        with under(f"attacks.{index}"):
            own, _ = split_off("attack", each, settings.KnowledgeSettings, plugins)
            attack, _, _ = create("attack", own, ["model_error"], plugins)
            assert isinstance(attack, Attack)
            footprint.check_attack(plant, attack)
    return tables


def _with_rounding(request: DesignRequest, sensor: LinkPlan, actuator: LinkPlan) -> DesignRequest:
    if not (sensor.converter or actuator.converter):
        return request
    return replace(request, rounding=rounding_of(sensor, actuator))


def _first_input(plant: Plant, model: Model) -> Array | float:
    """In absolute units, 0 is a closed valve and not a plant at rest."""
    return model.u_target if plant.operating_point else 0.0


def _actuator_keys(table: Table) -> tuple[settings.CommandLimits, Table, Table]:
    """[actuator] as its limits, the actuator's own options, and those that the estimator uses."""
    with under("actuator"):
        own, estimators = take_options(ActuatorPlan, table), take_options(EstimatorPlan, table)
        return checked(settings.CommandLimits, table, [*own, *estimators]), own, estimators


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
