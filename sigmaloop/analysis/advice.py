"""What to do about the verdict. Each setting is attacked in the same way before it is advised."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from sigmaloop.analysis.prose import as_options, gets_through, percent
from sigmaloop.analysis.threats.search import search
from sigmaloop.analysis.threats.threat import NO_ATTACK, RISK, Search, Threat
from sigmaloop.base.errors import InputError
from sigmaloop.link.codes.aead import Aead
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.keyed import Keyed
from sigmaloop.link.codes.modular import Modular
from sigmaloop.plugins.registry import build, built_in_name, declares
from sigmaloop.scenario.scenario import Scenario, experiment_of, plugins_of, table_of_scenario
from sigmaloop.spec.component import LINKS, Link, Table
from sigmaloop.spec.units import link_noise

_UNEQUAL = 2  # the ratio of two channels' noise from which the units of a code matter
_TABLES: dict[Link, str] = {"sensor": "coding", "actuator": "coding.actuator"}

Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Remedy:
    """A change of the scenario, and what got through once it was made."""

    settings: Table  # as `Scenario.replace` takes them
    holds: bool
    threat: Threat  # the one that most often passed a limit unseen, if only in a few trials
    alarm_rate: float  # with no attack


def remedies(scenario: Scenario, found: Search, progress: Progress) -> tuple[Remedy, ...]:
    """Ever stronger settings until one holds, and then the units of a code that needs them."""
    tried: list[Remedy] = []

    def attempt(settings: Table) -> bool:
        if settings and all(settings != each.settings for each in tried):
            tried.append(_tried(scenario, settings, progress))
        return any(each.holds for each in tried)

    needed = found.threats or found.harms_itself
    held = needed and any(map(attempt, _stronger(scenario, found)))
    if held and tried[-1].threat.unseen and "detector.missing_limit" not in tried[-1].settings:
        attempt(_coded(scenario, Aead, _links(scenario)))  # that one failed in a few trials
    attempt(_noise_units(scenario))
    return tuple(tried)


def advice(found: Search, tried: tuple[Remedy, ...]) -> Iterator[str]:
    """What works comes first."""
    for remedy in sorted(tried, key=lambda each: not each.holds):
        options = as_options(remedy.settings)
        if remedy.holds:
            outcome = "none of these attacks gets through"
            if remedy.threat.unseen:
                outcome += f" (the nearest did in {percent(remedy.threat.unseen)} of the trials)"
            if remedy.alarm_rate > 1.2 * found.alarm_rate + 1e-4:
                outcome += f", but {percent(remedy.alarm_rate)} of attack-free steps alarm"
        elif remedy.threat.unseen < RISK:
            outcome = "it could not be shown to hold"
        else:
            outcome = gets_through(remedy.threat)
        if all(key.endswith(".units") for key in remedy.settings):
            yield (
                "As it stands, what the code does depends on the channels' units. Mix them in "
                f"units of their noise: {options}. Tried: {outcome}."
            )
        else:
            yield f"{'Use' if remedy.holds else 'Not enough:'} {options}. Tried: {outcome}."
    if any(each.name == NO_ATTACK for each in found.threats) and not found.harms_itself:
        yield "No code can help a loop that passes its limits by itself, so none was tried."


def _tried(scenario: Scenario, settings: Table, progress: Progress) -> Remedy:
    try:
        changed = scenario.replace(settings)
    except InputError:  # the scenario's own attack cannot even be planned against this code
        changed = scenario.replace(settings | {"attacks": []})
    name = ", ".join(dict.fromkeys(str(value) for value in settings.values() if value != "omit"))
    found = search(changed, partial(progress, f"trying {name}"), thorough=False)
    holds = found.complete and not (found.threats or found.harms_itself)
    return Remedy(settings, holds, found.likeliest, found.alarm_rate)


def _stronger(scenario: Scenario, found: Search) -> Iterator[Table]:
    """The cheapest first: no extra bytes, then encryption, then no tolerance of silence."""
    if found.harms_itself:
        yield _noise_units(scenario, always=True)
    elif any(each.name == NO_ATTACK for each in found.threats):
        return
    estimator = experiment_of(scenario).estimator
    links = _links(scenario)
    commands_alone = any(
        all(attack.get("link") == "actuator" for attack in threat.attacks)
        for threat in found.threats
    )
    # No code stops an attack that only drops packets.
    dropped = any(each.name.startswith("drop") for each in found.threats)
    if not (dropped or commands_alone):
        yield _coded(scenario, Keyed, links[:1])
    if not dropped:
        yield _coded(scenario, Keyed, links)
    yield (encrypted := _coded(scenario, Aead, links))
    if estimator.link.missing_limit != 1 or estimator.actuator.link.missing_limit != 1:
        yield encrypted | {"detector.missing_limit": 1}


def _coded(scenario: Scenario, wanted: type[Code], links: tuple[Link, ...]) -> Table:
    """What has to be set for those links to have that code, with its defaults, or a better one."""
    settings: Table = {}
    plans = experiment_of(scenario).links
    for link in links:
        table, name, plan = _coding(scenario, link), _TABLES[link], plans[link]
        present = build(plan.code, Code)
        code = Modular if wanted is Keyed and _has_spare_bits(scenario, link) else wanted
        if type(present) is Aead:
            continue
        if type(present) is not code:
            settings[f"{name}.kind"] = built_in_name("code", code.kind, plugins_of(scenario))
        if "period" in table and "uniform" not in present.declares:
            settings[f"{name}.period"] = "omit"
        if code is type(present) is Keyed and table["mask"] < Keyed.mask:
            settings[f"{name}.mask"] = "omit"
        if code is Keyed and table.get("units") != "noise" and plan.width > 1:
            settings[f"{name}.units"] = "noise"
    return settings


def _noise_units(scenario: Scenario, *, always: bool = False) -> Table:
    return {
        f"{_TABLES[link]}.units": "noise"
        for link in _links(scenario)
        if not declares(experiment_of(scenario).links[link].code, "lossless")
        and _coding(scenario, link).get("units", "signal") == "signal"
        and (always or _noise_ratio(scenario, link) > _UNEQUAL)
    }


def _has_spare_bits(scenario: Scenario, link: Link) -> bool:
    keys = table_of_scenario(scenario)["links"][link]
    return bool(keys.get("word", 0) > keys.get("bits", 0))


def _links(scenario: Scenario) -> tuple[Link, ...]:
    return LINKS if scenario.plant.m else LINKS[:1]


def _coding(scenario: Scenario, link: Link) -> Table:
    coding: Table = table_of_scenario(scenario)["coding"]
    return coding if link == "sensor" else coding["actuator"]


def _noise_ratio(scenario: Scenario, link: Link) -> float:
    noise = link_noise(experiment_of(scenario).model, link)
    return float(noise.max() / noise.min())
