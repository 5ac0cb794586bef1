"""Checking a scenario's tables, as far as can be done before any design work."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.attacker.attacks.briefing import AimedAttack
from sigmaloop.base.errors import InputError, under
from sigmaloop.link.codes.designed import Designed
from sigmaloop.plant.plant import Plant, plant_from
from sigmaloop.plant.systems import is_system
from sigmaloop.plant.table import plant_arguments
from sigmaloop.scenario import footprint, settings
from sigmaloop.scenario.added_states import pad_for_added_states
from sigmaloop.scenario.builder import Chosen, create, kind_class, split_off
from sigmaloop.scenario.controllers import read_controller
from sigmaloop.scenario.events import Events, read_events
from sigmaloop.scenario.links import LinkKeys, read_links
from sigmaloop.scenario.model import DesignRequest
from sigmaloop.scenario.names import named_devices, number_key
from sigmaloop.scenario.own_parts import filter_physics, response_with, take_kind
from sigmaloop.scenario.response import Response, read_response
from sigmaloop.scenario.safety import number_limits, read_safety
from sigmaloop.scenario.sensors import Devices, read_devices
from sigmaloop.spec.component import Link, Plugin, Table
from sigmaloop.spec.experiment import ActuatorPlan, Clock, EstimatorPlan
from sigmaloop.spec.physics import Physics
from sigmaloop.spec.safety import Safety
from sigmaloop.spec.tables import (
    as_table,
    as_tables,
    checked,
    keys_of,
    match,
    spelling,
    table_of,
    take,
    take_options,
)

Settings = TypeVar("Settings")

_TABLES = (
    "plant", "estimator", "controller", "actuator", "safety", "detector", "response", "coding",
    "links", "clock", "modbus", "attacker",
)  # fmt: skip
_LISTS = ("attacks", "events", "sensors")
_SHORTEST_WALL_CLOCK_PERIOD = 0.002


class Given(NamedTuple):
    run: settings.RunSettings
    design: DesignRequest
    estimator: Chosen
    controller: Chosen
    physics: Physics | None  # of the extended filter
    links: dict[Link, LinkKeys]
    devices: Devices
    actuator_options: Table
    estimator_options: Table
    response: Response
    events: Events
    safety: Safety | None
    clock: Clock
    attacks: list[Table]
    tables: dict[str, Table]  # [coding], [detector] and [modbus] must wait for the model
    filled: Table  # those that need not, with their defaults filled in


def read_tables(table: Table, plant: Plant, plugins: Sequence[Plugin]) -> Given:
    run, rest = check_top_level(table), as_table(table)
    if is_system(system := rest.get(name := match("controller", rest))):
        rest[name] = {"linear": system}
    tables = {name: as_table(take(rest, name, {}), name) for name in _TABLES[1:]}
    number_limits(tables["safety"], plant)
    pad_for_added_states(tables, plant)
    links = read_links(tables["links"], plant)
    devices = read_devices(take(rest, "sensors", []), tables["attacker"], links["sensor"], plant)
    _number_blocks(tables["coding"], plant, plugins)
    attacks = _attack_tables(take(rest, "attacks", []), plant, devices, plugins)
    events = read_events(take(rest, "events", []), plant, run.steps)
    filled: Table = {**table_of(run), "plant": plant.to_table()}

    def read(cls: type[Settings], name: str) -> Settings:
        with under(name):
            instance = checked(cls, tables[name])
        filled[name] = table_of(instance)
        return instance

    shared = list(keys_of(settings.EstimatorSettings))
    own_estimator, keys = take_kind("estimator", tables["estimator"], shared, plugins)
    estimator = read(settings.EstimatorSettings, "estimator")
    filled["estimator"] = keys | filled["estimator"]
    physics = filter_physics(own_estimator, estimator, plant)
    shared = [*keys_of(settings.ControllerSettings), "pi", "linear"]
    own_controller, keys = take_kind("controller", tables["controller"], shared, plugins)
    controller = read_controller(tables["controller"], plant)
    filled["controller"] = keys | controller.table
    with under("actuator"):
        own = take_options(ActuatorPlan, tables["actuator"])
        estimators = take_options(EstimatorPlan, tables["actuator"])
        limits = checked(settings.CommandLimits, tables["actuator"], [*own, *estimators])
    filled["actuator"] = table_of(limits) | as_table(own | estimators)
    safety = read_safety(read(settings.SafetySettings, "safety"), plant)
    clock = _clock(read(settings.ClockSettings, "clock"), plant)
    response = response_with(own_estimator, read_response(tables["response"], plant), plant)
    design = DesignRequest(plant, estimator, controller, limits, run.steps, events.changes)
    return Given(
        run, design, own_estimator, own_controller, physics, links, devices, own, estimators,
        response, events, safety, clock, attacks, tables, filled,
    )  # fmt: skip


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


def _number_blocks(coding: Table, plant: Plant, plugins: Sequence[Plugin]) -> None:
    with under("coding"):
        if match("blocks", coding) in coding and match("kind", coding) in coding:
            with under("kind"):
                cls, _ = kind_class("code", coding[match("kind", coding)], plugins)
            if cls is Designed:
                number_key(coding, "blocks", plant.outputs, "output")


def _number_signals(attack: Table, plant: Plant, plugins: Sequence[Plugin]) -> None:
    with under("kind"):
        cls, _ = kind_class("attack", attack.get(match("kind", attack)), plugins)
    for key, link_key in (("channels", "link"), ("trigger_channel", "trigger_link")):
        link = attack.get(match(link_key, attack), getattr(cls, link_key, None))
        if spelling(str(link)) == "actuator":
            number_key(attack, key, plant.inputs, "input")
        else:
            number_key(attack, key, plant.outputs, "output")
    if issubclass(cls, AimedAttack):
        number_key(attack, "state", plant.states, "state")


def _attack_tables(
    given: object, plant: Plant, devices: Devices, plugins: Sequence[Plugin]
) -> list[Table]:
    """The design may take minutes, so a wrong key must not wait for it."""
    tables = as_tables(given, "attacks")
    for index, each in enumerate(tables):
        with under(f"attacks.{index}"):
            _number_signals(each, plant, plugins)
            own, shared = split_off("attack", each, settings.KnowledgeSettings, plugins)
            attack, _, _ = create("attack", own, keys_of(settings.KnowledgeSettings), plugins)
            named_devices(shared.get("sensors", []), [one.name for one in devices.each], "sensors")
            assert isinstance(attack, Attack)
            footprint.check_attack(plant, attack)
    return tables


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
