"""From a scenario's tables to an experiment, checking everything on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

from sigmaloop.base.errors import InputError, under
from sigmaloop.display.progress import announced
from sigmaloop.plant.plant import Plant, remarks_of
from sigmaloop.scenario import auto_period, settings
from sigmaloop.scenario.builder import ComponentBuilder, chi2_level, chi2_rate
from sigmaloop.scenario.code_harm import harm_warnings
from sigmaloop.scenario.converters import converter_warnings, rounding_of
from sigmaloop.scenario.detectors import Detectors, read_detectors
from sigmaloop.scenario.device_codes import coded_devices
from sigmaloop.scenario.files import write_toml
from sigmaloop.scenario.links import (
    CodedLink,
    coded_link,
    link_warnings,
    plan_actuator,
    with_alarms,
)
from sigmaloop.scenario.modbus import read_modbus
from sigmaloop.scenario.model import DesignRequest, designed_model, wrong_models
from sigmaloop.scenario.own_parts import bank_warnings, silence_rate, with_own_parts
from sigmaloop.scenario.reading import Given, read_tables
from sigmaloop.scenario.response import response_warnings
from sigmaloop.scenario.safety import safety_warnings
from sigmaloop.scenario.true_plant import known_start, true_dynamics
from sigmaloop.simulation.period import PeriodSearch
from sigmaloop.spec.component import Plugin, Table
from sigmaloop.spec.experiment import (
    ONLY_SENSOR,
    AttackerPlan,
    EstimatorPlan,
    Experiment,
    LinkPlan,
    Scheme,
    Sensor,
    SensorScheme,
    links_together,
    only_sensor,
    schemes_together,
    sensor_role,
)
from sigmaloop.spec.model import Model
from sigmaloop.spec.tables import as_table, table_of, take
from sigmaloop.spec.truth import Dynamics, dynamics_of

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


class _Loop(NamedTuple):
    links: dict[str, CodedLink]  # each sensor's under its role, and the actuator's
    coding: Table  # with its defaults filled in
    request: DesignRequest  # with the links' rounding
    defenders_model: Model
    attackers_model: Model
    truth: Dynamics | None


def resolve(table: Table, plant: Plant, plugins: Sequence[Plugin]) -> Resolved:
    """With period = "auto", all else is checked first, so bad input never waits for a search."""
    given = as_table(table)
    coding = as_table(take(given, "coding", {}), "coding")
    wanted, auto = auto_period.take_request(coding, plugins)
    with announced(f"designing for {plant.n:,} states", wanted=plant.n >= _SLOW_TO_DESIGN):
        resolved = _resolve({**given, "coding": coding}, plant, plugins)
    if wanted and resolved.experiment.estimator.devices:
        raise InputError(
            "coding.period",
            '"auto" is for one secret Σ over all the outputs, and a device\'s block is learnt '
            "sooner; give a whole number, or use the keyed code.",
        )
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
    """Each step needs those before it."""
    given = read_tables(table, plant, plugins)
    # Codes come before the rounding that they cause, or a mask would grow with its own noise.
    coder = ComponentBuilder(designed_model(given.design), given.run.steps, plugins)
    loop = _coded_loop(given, coder)
    misled = partial(wrong_models, loop.request)
    builder = ComponentBuilder(loop.attackers_model, given.run.steps, plugins, wrong_models=misled)
    detectors = read_detectors(given.tables["detector"], builder)
    experiment, modbus = _without_attacks(given, loop, detectors)
    experiment = with_own_parts(experiment, given.estimator, given.controller, builder)
    # The response and the attacks are sized to the thresholds, so those are calibrated first.
    experiment = _calibrated(experiment, given, detectors)
    experiment, attacks = _with_attacks(experiment, given, builder)
    filled = given.filled | {
        "detector": detectors.table,
        "response": given.response.table,
        "coding": loop.coding,
        "links": {name: keys.table for name, keys in given.links.items()},
        **given.devices.filled,
        "modbus": modbus,
        "events": given.events.tables,
        "attacks": attacks,
    }
    warnings = (
        *remarks_of(plant).warnings,
        *given.events.warnings,
        *coder.warnings,
        *builder.warnings,
        *link_warnings(experiment.estimator, given.design.actuator, given.clock),
        *converter_warnings(experiment),
        *harm_warnings(experiment),
        *response_warnings(experiment),
        *bank_warnings(experiment),
        *safety_warnings(experiment, plant),
    )
    return Resolved(plant, experiment, filled, warnings)


def _coded_links(given: Given, coder: ComponentBuilder) -> tuple[dict[str, CodedLink], Table]:
    """As in `_Loop`."""
    shared = dict(given.tables["coding"])
    commands = as_table(take(shared, "actuator", {}), "coding.actuator")
    if devices := given.devices.each:
        links, filled = coded_devices(shared, devices, coder)
    else:
        code, scheme, filled = coder.code(shared, "sensor", "coding")
        links = {ONLY_SENSOR: coded_link(given.links["sensor"], code, scheme, "links.sensor")}
    code, scheme, filled["actuator"] = coder.code(commands, "actuator", "coding.actuator")
    links["actuator"] = coded_link(given.links["actuator"], code, scheme, "links.actuator")
    return links, filled


def _devices(given: Given, links: Mapping[str, LinkPlan]) -> tuple[Sensor, ...]:
    return tuple(
        Sensor(each.name, each.outputs, links[sensor_role(each.name)])
        for each in given.devices.each
    )


def _sensor_scheme(given: Given, links: Mapping[str, CodedLink]) -> Scheme:
    owned = given.devices.owned
    devices = [
        SensorScheme(name, outputs, links[sensor_role(name)].scheme, name in owned)
        for name, outputs, *_ in given.devices.each
    ]
    return schemes_together(devices) if devices else links[ONLY_SENSOR].scheme


def _coded_loop(given: Given, coder: ComponentBuilder) -> _Loop:
    links, coding = _coded_links(given, coder)
    request, exact = given.design, coder.model
    truth = true_dynamics(request.plant, exact, given.events.disturbances)
    plans = {name: each.plan for name, each in links.items()}
    if not any(each.converter for each in plans.values()):
        return _Loop(links, coding, request, exact, exact, truth)
    # A filter allows for rounding as for more noise. To an eavesdropper, the rounding of the
    # commands is a watermark.
    sensors = _devices(given, plans) or (only_sensor(plans[ONLY_SENSOR]),)
    request = replace(request, rounding=rounding_of(sensors, plans["actuator"]))
    overheard = designed_model(request)
    own = replace(overheard, watermark=exact.watermark)
    return _Loop(links, coding, request, own, overheard, truth or dynamics_of(exact))


def _without_attacks(given: Given, loop: _Loop, detectors: Detectors) -> tuple[Experiment, Table]:
    """The experiment so far, and [modbus] with its defaults filled in."""
    plant, model, limits = given.design.plant, loop.defenders_model, given.design.actuator
    links, rate = {}, silence_rate(given.estimator, detectors.table["false_alarm_rate"])
    for name, (plan, _, key) in loop.links.items():
        sharing = 1 if name == "actuator" else len(loop.links) - 1  # the devices' silences add up
        with under(key):
            links[name] = with_alarms(plan, detectors.alarms, rate / sharing, given.clock)
    devices = _devices(given, links)
    sensor = links_together(devices) if devices else links[ONLY_SENSOR]
    # In absolute units, 0 is a closed valve and not a plant at rest.
    first_input = model.u_target if plant.operating_point else 0.0
    trips = {"trip": given.response.trip, "own_trip": given.response.actuator_trip}
    options = given.actuator_options | trips | {"first_input": first_input}
    actuator = plan_actuator(sensor, links["actuator"], model, limits, options, given.clock)
    modbus, filled = read_modbus(given.tables["modbus"], model, limits)
    schemes = _sensor_scheme(given, loop.links), loop.links["actuator"].scheme
    assert given.run.seed is not None
    return Experiment(
        steps=given.run.steps,
        seed=given.run.seed,
        x0=known_start(plant, given.design.estimator),
        estimator=EstimatorPlan(
            model=model, link=sensor, actuator=actuator, detectors=detectors.specs,
            physics=given.physics, devices=devices, **given.estimator_options,
        ),
        attacker=AttackerPlan(loop.attackers_model, *schemes, (), given.physics),
        residual_bound=detectors.alarms.residual_bound,
        clock=given.clock,
        truth=loop.truth,
        safety=given.safety,
        added_states=plant.added_states,
        modbus=modbus,
        shutdown=given.response.shutdown,
    ), filled  # fmt: skip


def _calibrated(experiment: Experiment, given: Given, detectors: Detectors) -> Experiment:
    specs, outputs = detectors.calibrated_on(experiment), experiment.model.p
    screening = given.response.screening(outputs, chi2_rate(specs), chi2_level(specs, outputs))
    estimator = replace(experiment.estimator, detectors=specs, screening=screening)
    return replace(experiment, estimator=estimator)


def _with_attacks(
    experiment: Experiment, given: Given, builder: ComponentBuilder
) -> tuple[Experiment, list[Table]]:
    """The whole experiment, and [[attacks]] with their defaults filled in."""
    attacker, estimator = experiment.attacker, experiment.estimator
    builder.threshold = chi2_level(estimator.detectors, experiment.model.p)
    schemes = attacker.sensor_scheme, attacker.actuator_scheme
    attacks = [
        builder.attack(each, f"attacks.{index}", schemes, estimator.link.code)
        for index, each in enumerate(given.attacks)
    ]
    attacker = replace(attacker, attacks=tuple(plan for plan, _ in attacks))
    return replace(experiment, attacker=attacker), [filled for _, filled in attacks]
