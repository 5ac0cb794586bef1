"""Which links an attacker can get a packet of its own through."""

from typing import NamedTuple

from sigmaloop.analysis.plant_time import steps_a_year
from sigmaloop.analysis.safety.allowance import allowances
from sigmaloop.base.limits import NEVER
from sigmaloop.plugins.registry import declares
from sigmaloop.spec.component import LINKS, Link
from sigmaloop.spec.experiment import Experiment, LinkPlan
from sigmaloop.spec.links import NamedLink, every_link

# A code whose forgeries are accepted more often than either of these counts as forgeable.
_A_YEAR = 1e-5  # about 10⁻⁹ an hour, the strictest band of IEC 61508
_A_SHUTDOWN = 3e-7  # as rare as five deviations of the noise


class Luck(NamedTuple):
    """Of an attacker who sends random packets, as often as the trip rule allows."""

    chance: float  # that one is accepted
    a_year: float  # those accepted, with no trip
    a_shutdown: float  # the chance that one is accepted among those that trip the plant


def chance_of(plan: LinkPlan) -> float | None:
    """For a code that authenticates by its word's spare bits."""
    if not (plan.converter and plan.words and plan.words.modulus):
        return None
    return float((plan.converter.levels / plan.words.modulus) ** plan.width)


def luck_on(experiment: Experiment, link: NamedLink, seconds: float | None) -> Luck | None:
    plan, end = link.plan, allowances(experiment)[LINKS.index(link.side)]
    if link.owned or (chance := chance_of(plan)) is None:
        return None
    # A forgery takes a genuine packet's place, so even an unremarked one makes a silence.
    burst = min(end.spare, end.unwatched) if plan.alarm_on_rejected else end.longest
    share = 1.0 if burst == NEVER else burst / (burst + 1)
    if plan.alarm_on_rejected and end.spare < NEVER:
        share = min(share, end.spare / end.within)
    at_once = plan.faults.window + 1  # late packets can share a step, and so an alarm
    tries = min(share * at_once, 1) * steps_a_year(seconds)
    return Luck(chance, chance * tries, chance * at_once * (burst + 1) if burst < NEVER else 0)


def open_links(experiment: Experiment, seconds: float | None) -> list[NamedLink]:
    """Those whose code lets forgeries in, or whose key the attacker has."""

    def is_closed(link: NamedLink) -> bool:
        if luck := luck_on(experiment, link, seconds):
            at_once = len(experiment.estimator.sensors) if link.side == "sensor" else 1
            return at_once * luck.a_year <= _A_YEAR and at_once * luck.a_shutdown <= _A_SHUTDOWN
        return declares(link.plan.code, "authenticates") and not link.owned

    return [each for each in every_link(experiment) if each.channels and not is_closed(each)]


def forgeable_links(experiment: Experiment, seconds: float | None) -> tuple[Link, ...]:
    return tuple(dict.fromkeys(each.side for each in open_links(experiment, seconds)))
