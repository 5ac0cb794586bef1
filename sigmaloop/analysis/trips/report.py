"""The section of the report on outages and the trip rule."""

from collections.abc import Iterator

from sigmaloop.analysis.prose import as_options, percent, prose
from sigmaloop.analysis.trips.protection import Protection
from sigmaloop.base.words import count
from sigmaloop.spec.traits import Trait
from sigmaloop.theory.outage import DEVIATIONS

_SELDOM = 1e-9  # a step; no model of the noise deserves to be believed further


def protection_section(found: Protection, actuator_code: tuple[Trait, ...]) -> Iterator[str]:
    if found.own_rule_beaten_by:
        yield from prose(
            "The scenario's own trip is BEATEN: this attack passes a limit before the plant trips."
        )
        yield "  " + as_options({"attacks": found.own_rule_beaten_by})
        yield ""
    if not found.usually_inside:
        yield from prose(
            f"With no attack a state already comes within {DEVIATIONS} deviations of a limit, so "
            "no outage can be called survivable, and no trip rule is recommended."
        )
        return
    yield from prose(
        f"It survives the loss of {_outage(found.sensor_outage, 'measurement')}, or of "
        f"{_outage(found.actuator_outage, 'command')}, with {DEVIATIONS} deviations to spare. "
        + _rule(found)
    )
    if found.settings and found.usable:
        yield "  " + as_options(found.settings)
        if "authenticates" not in actuator_code:
            yield from prose(
                "That holds against drops alone. An attacker who can forge commands keeps the "
                'watchdog fed, so give the actuator link the "modular" code or "aead".'
            )


def _outage(length: int | None, packet: str) -> str:
    return f"every {packet}" if length is None else f"{count(length, packet)} in a row"


def _rule(found: Protection) -> str:
    if not found.settings or found.spurious_share is None:
        return "No trip rule will do: drops pass a limit before even the strictest can act."
    trip = found.settings["response.trip"]
    rule = f"{count(trip['alarms'], 'alarm')} in {count(trip['within'], 'step')}"
    spurious = (
        f"With no attack it trips about {found.spurious_rate:.1g} times a step, or in "
        f"{percent(found.spurious_share)} of the runs"
    )
    if (found.spurious_rate or 0) < _SELDOM and found.spurious_share < 1e-4:
        spurious = "With no attack, and a true model, it trips less than once in 10⁹ steps"
    best = (
        f"most tolerant trip rule that no tried pattern of drops beats in {found.horizon:,} steps"
    )
    if found.usable:
        return f"The {best} is {rule}. {spurious}."
    cure = "lower detector.false_alarm_rate"
    if found.faulty_links:
        cure = "a lost packet cannot be told from a dropped one, so mend the links' faults"
    return f"No trip rule is usable here. The {best} is {rule}. {spurious}: {cure}."
