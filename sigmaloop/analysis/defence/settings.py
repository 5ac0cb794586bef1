"""A defence as the keys that a scenario needs for it."""

from collections.abc import Iterable, Sequence

from sigmaloop.analysis.defence.rules import Rules
from sigmaloop.analysis.plant_time import seconds_a_step
from sigmaloop.analysis.safety.forgeable import open_links
from sigmaloop.base.errors import InputError
from sigmaloop.link.codes.aead import Aead
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.keyed import Keyed
from sigmaloop.plugins.registry import build, built_in_name, declares
from sigmaloop.scenario.builder import chi2_tests
from sigmaloop.scenario.scenario import Scenario, experiment_of, plugins_of, table_of_scenario
from sigmaloop.spec.component import LINKS, Link, Table
from sigmaloop.spec.links import NamedLink, every_link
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
    forgeable = [
        each for each in open_links(experiment, seconds_a_step(scenario)) if not each.owned
    ]
    kept = {f"{_TABLES[each]}.kind": _coding(scenario, each)["kind"] for each in _sides(scenario)}
    return changed(scenario, kept | coded(scenario, Aead, forgeable) | response)


def response_to(scenario: Scenario, rules: Rules) -> Table:
    """Behind such links an alarm is a load or a wrong model, and discarding blinds the loop."""
    settings, table = {"response.discard": False, **rules.settings}, table_of_scenario(scenario)
    if table["response"].get("rollback"):
        settings["response.rollback"] = 0
    if not table["detector"]["alarm_on_rejected"]:
        settings["detector.alarm_on_rejected"] = True
    if rules.bank:
        settings["estimator.false_alarm_rate"] = float(f"{rules.false_alarms / 10:g}")  # 3 tests
    elif rules.false_alarms:
        tests = chi2_tests(detectors := experiment_of(scenario).estimator.detectors)
        if (
            len(detectors) > 1
            or not tests
            or {"threshold", "calibrate"} & _set_keys(table["detector"])
        ):
            settings["detector"] = {"kind": built_in_name("detector", "chi2", plugins_of(scenario))}
        settings["detector.false_alarm_rate"] = rules.false_alarms
    return settings


def changed(scenario: Scenario, settings: Table) -> tuple[Table, Scenario]:
    try:
        return settings, scenario.replace(settings)
    except InputError:  # the scenario's own attack cannot even be planned against this code
        return settings | {"attacks": []}, scenario.replace(settings | {"attacks": []})


def coded(scenario: Scenario, code: type[Code], links: Iterable[NamedLink]) -> Table:
    """What has to be set for those links to have that code, with its defaults."""
    settings: Table = {}
    for link in links:
        if _has_own_coding(scenario, link):
            own: Table = {"kind": built_in_name("code", code.kind, plugins_of(scenario))}
            settings[link.coding_key] = own | ({"units": "noise"} if code is Keyed else {})
            continue
        table, name, plan = _coding(scenario, link.side), _TABLES[link.side], link.plan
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
        noise = link_noise(experiment.model, link.side)[link.channels]
        mixes = not (declares(link.plan.code, "lossless") or link.owned)
        unlike = always or noise.max() / noise.min() > _UNEQUAL
        if (
            mixes
            and unlike
            and not link.scheme.units
            and _coding(scenario, link.side).get("units", "signal") == "signal"
        ):
            table = link.coding_key if _has_own_coding(scenario, link) else _TABLES[link.side]
            settings[f"{table}.units"] = "noise"
    return settings


def links_of(scenario: Scenario) -> Sequence[NamedLink]:
    return [each for each in every_link(experiment_of(scenario)) if each.channels]


def _sides(scenario: Scenario) -> tuple[Link, ...]:
    return LINKS if scenario.plant.m else LINKS[:1]


def _set_keys(table: Table) -> set[str]:
    return {key for key, value in table.items() if value}


def _has_own_coding(scenario: Scenario, link: NamedLink) -> bool:
    devices = table_of_scenario(scenario).get("sensors", ()) if link.side == "sensor" else ()
    return any(each["name"] == link.name and "coding" in each for each in devices)


def _coding(scenario: Scenario, link: Link) -> Table:
    coding: Table = table_of_scenario(scenario)["coding"]
    return coding if link == "sensor" else coding["actuator"]
