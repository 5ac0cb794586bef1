"""The verdict, and its one sentence. It claims no more than was tried."""

from collections.abc import Sequence

from sigmaloop.analysis.harm import Harm
from sigmaloop.analysis.prose import figure, percent
from sigmaloop.analysis.threats.bench import UNBOUNDED
from sigmaloop.analysis.threats.threat import NO_ATTACK, Search, Threat
from sigmaloop.base.names import shown_name
from sigmaloop.base.words import count


def tried_verdict(found: Search, harm: Harm, states: Sequence[str]) -> tuple[bool | None, str]:
    """Whether the plant is vulnerable, or None where the trials leave that open; and why."""
    names = _names(harm, states)
    if idle := next((each for each in found.threats if each.name == NO_ATTACK), None):
        assert idle.state is not None
        cause = f", because {_self_harm(found)}" if found.harms_itself else ""
        return True, (
            f"UNSAFE: with no attack at all, {names[idle.state]} passes its limit in "
            f"{percent(idle.unseen)} of the trials{cause}."
        )
    if found.threats:
        return True, f"VULNERABLE: {_deed(found.threats[0], names)}."
    if found.harms_itself:
        return None, f"UNDECIDED: {_self_harm(found)}, so that no alarm can be trusted."
    tried = f"of the {found.attacks} attacks tried, none"
    if not found.complete:
        return None, (
            f"UNDECIDED: {tried} got through in the first {found.horizon:,} steps, but the run is "
            "longer, and a slower one might."
        )
    if (best := found.likeliest).unseen:
        who = "the loop by itself" if best.name == NO_ATTACK else f"an attacker who {best.who}"
        return False, (
            f"RARELY BEATEN: {tried} passed a limit unseen in a tenth of its trials of "
            f"{count(found.shortest, 'step')}, though {who} did in {percent(best.unseen)}."
        )
    return False, (
        f"NOT BEATEN: {tried} passed a limit unseen in {count(found.shortest, 'step')}, which does "
        "not prove that no attack can."
    )


def untried_verdict(harm: Harm, states: Sequence[str], *, exact: bool) -> tuple[bool | None, str]:
    """The reach can show that a plant is vulnerable, but never that it is not."""
    times = [(steps, index) for index, steps in enumerate(harm.steps_to_limit) if steps]
    if not times:
        return None, (
            "UNTRIED: forged measurements alone reach no limit, but no other attack was tried."
        )
    steps, state = min(times)
    deed = f"takes {_names(harm, states)[state]} to its limit in {count(steps, 'step')}"
    if exact:
        return True, f"VULNERABLE: an attacker who forges every measurement {deed}, with no alarm."
    return None, (
        f"UNTRIED: an attacker who can decode the sensor link {deed} with no χ² alarm, but no "
        "attack was tried on this scenario's defences."
    )


def _names(harm: Harm, states: Sequence[str]) -> Sequence[str]:
    lead = "the error of " * (harm.limits.source == "normal-error")
    return [lead + shown_name(name) for name in states]


def _deed(threat: Threat, names: Sequence[str]) -> str:
    assert threat.state is not None and threat.value is not None and threat.limit is not None
    how_far = f"to {figure(threat.value)}, past its limit of {figure(threat.limit)},"
    if threat.damage >= UNBOUNDED:
        how_far = f"past its limit of {figure(threat.limit)} and on without bound,"
    unseen = "unseen" if threat.seen_after is None else "before the alarm"
    return (
        f"an attacker who {threat.who} takes {names[threat.state]} {how_far} {unseen} in "
        f"{percent(threat.unseen)} of the trials"
    )


def _self_harm(found: Search) -> str:
    return (
        f"the code harms the honest loop ({percent(found.alarm_rate)} of its steps alarm, against "
        f"{percent(found.twin_alarm_rate)} with no code)"
    )
