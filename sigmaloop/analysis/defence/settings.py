"""A defence as the keys that a scenario needs for it."""

from collections.abc import Iterable

from sigmaloop.analysis.defence.rules import Rules
from sigmaloop.analysis.plant_time import seconds_a_step
from sigmaloop.analysis.safety.forgeable import forgeable_links
from sigmaloop.base.errors import InputError
from sigmaloop.link.codes.aead import Aead
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.keyed import Keyed
from sigmaloop.plugins.registry import build, built_in_name, declares
from sigmaloop.scenario.scenario import Scenario, experiment_of, plugins_of, table_of_scenario
from sigmaloop.spec.component import LINKS, Link, Table
from sigmaloop.spec.units import link_noise

_TABLES: dict[Link, str] = {"sensor": "coding", "actuator": "coding.actuator"}
_UNEQUAL = 2  # the ratio of two channels' noise from which the units of a code matter


def defended(scenario: Scenario, rules: Rules, more: Table) -> tuple[Table, Scenario]:
    """The settings, and the scenario with them. A code that cannot be forged is kept."""
    response = (response_to(scenario, rules) if scenario.plant.m else {}) | more
    experiment = experiment_of(scenario)
    # Whether spare bits are enough depends on how many tries the rule allows.
    if any(link.words and link.words.modulus for link in experiment.links.values()):
        experiment = experiment_of(changed(scenario, response)[1])
    forgeable = forgeable_links(experiment, seconds_a_step(scenario))
    kept = {f"{_TABLES[each]}.kind": _coding(scenario, each)["kind"] for each in links_of(scenario)}
    return changed(scenario, kept | coded(scenario, Aead, forgeable) | response)


def response_to(scenario: Scenario, rules: Rules) -> Table:
    """Behind such links an alarm is a load or a wrong model, and discarding blinds the loop."""
    settings, table = {"response.discard": False, **rules.settings}, table_of_scenario(scenario)
    if table["response"].get("rollback"):
        settings["response.rollback"] = 0
    if not table["detector"]["alarm_on_rejected"]:
        settings["detector.alarm_on_rejected"] = True
    return settings


def changed(scenario: Scenario, settings: Table) -> tuple[Table, Scenario]:
    try:
        return settings, scenario.replace(settings)
    except InputError:  # the scenario's own attack cannot even be planned against this code
        return settings | {"attacks": []}, scenario.replace(settings | {"attacks": []})


def coded(scenario: Scenario, code: type[Code], links: Iterable[Link]) -> Table:
    """What has to be set for those links to have that code, with its defaults."""
    settings: Table = {}
    for link in links:
        table, name, plan = (
            _coding(scenario, link),
            _TABLES[link],
            experiment_of(scenario).links[link],
        )
        present = build(plan.code, Code)
        settings[f"{name}.kind"] = built_in_name("code", code.kind, plugins_of(scenario))
        if "period" in table and type(present) is not code:
            settings[f"{name}.period"] = "omit"
        if code is type(present) is Keyed and table["mask"] < Keyed.mask:
            settings[f"{name}.mask"] = "omit"
        if code is Keyed and table.get("units") != "noise" and plan.width > 1:
            settings[f"{name}.units"] = "noise"
    return settings


def noise_units(scenario: Scenario, *, always: bool) -> Table:
    """For each code that mixes channels of unlike noise in their own units."""
    experiment, settings = experiment_of(scenario), {}
    for link in links_of(scenario):
        noise = link_noise(experiment.model, link)
        mixes = not declares(experiment.links[link].code, "lossless")
        unlike = always or noise.max() / noise.min() > _UNEQUAL
        if mixes and unlike and _coding(scenario, link).get("units", "signal") == "signal":
            settings[f"{_TABLES[link]}.units"] = "noise"
    return settings


def links_of(scenario: Scenario) -> tuple[Link, ...]:
    return LINKS if scenario.plant.m else LINKS[:1]


def _coding(scenario: Scenario, link: Link) -> Table:
    coding: Table = table_of_scenario(scenario)["coding"]
    return coding if link == "sensor" else coding["actuator"]
