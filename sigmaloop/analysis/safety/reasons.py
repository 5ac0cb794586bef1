"""Why a plant is safe, unsafe or neither. Each reason follows the verdict's first word."""

from sigmaloop.analysis.plant_time import once_in, steps_in_words
from sigmaloop.analysis.prose import figure, percent
from sigmaloop.analysis.safety.allowance import trips_at_once
from sigmaloop.analysis.safety.breach import Breach
from sigmaloop.analysis.safety.case import MOST_STATES, Case
from sigmaloop.analysis.safety.dropping import Dropping
from sigmaloop.analysis.safety.forgeable import luck_on
from sigmaloop.analysis.threats.threat import NO_ATTACK
from sigmaloop.base.words import joined
from sigmaloop.spec.links import NamedLink
from sigmaloop.theory.forgery import Bound

TOO_LONG = "the run is too long to follow the loop to its end"
UNKNOWN_ERROR = (
    "measurements can be dropped, and the error that follows is bounded only for a true model and "
    "the Kalman filter with its own gain"
)
FIXED_GAIN = "a device can be silenced, and a fixed filter gain may be unstable on the rest"
_PACKETS = {"sensor": "measurement", "actuator": "command"}


def breached(case: Case, breach: Breach) -> str:
    assert breach.state is not None and breach.limit is not None and breach.steps is not None
    name, limit = case.name(breach.state), f"its limit of {figure(breach.limit)}"
    when = "during the shutdown" if breach.in_shutdown else "before it trips" * case.can_trip
    ending = f"{when}{', ' * bool(when)}in {percent(breach.passed)} of the trials"
    if breach.name == NO_ATTACK:
        return f"with no attack at all, {name} passes {limit} {ending}"
    took = steps_in_words(breach.steps, case.seconds)
    return f"an attacker who {breach.who} takes {name} past {limit} within {took}, {ending}"


def bounded_commands(case: Case, bound: Bound) -> str:
    return f"whatever is sent on either link, the actuator's own limits {_keep(case, bound)}"


def bounded_measurements(case: Case, bound: Bound) -> str:
    source = f" from {joined([each.name for each in case.open])}" * bool(
        case.experiment.estimator.devices
    )
    return (
        "no command can be forged, and the first alarm trips the plant. Forged measurements"
        f"{source} that raise none {_keep(case, bound)}"
    )


def bounded_by_the_bank(case: Case, bound: Bound) -> str:
    liars = f" whatever {joined([each.name for each in case.open] or [''])} says" * bool(case.open)
    return (
        "no command can be forged, and the bank trips the plant unless its estimate agrees with an "
        f"honest filter's. So{liars} its commands {_keep(case, bound)}"
    )


def beyond_the_bank(case: Case, bound: Bound) -> str:
    if bound.nearness < 1:
        return (
            "the bank's estimate may be so far off that the input is clipped, which ends its bound"
        )
    return f"the bank's estimate may be somewhat off with no trip, and {_no_bound(case, bound)}"


def unsearched_drops(case: Case) -> str:
    where = f"with {case.own_parts}" if case.own_parts else f"past {MOST_STATES} states"
    return f"packets can be dropped, and drops are not searched {where}"


def first_bad_packet(case: Case) -> str:
    reason = (
        "no packet can be forged, and the first that is missing or rejected trips the plant, so "
        "until then an attacker changes nothing"
    )
    if case.true_model and case.outages:
        return reason
    return f"{reason}. That the loop keeps its limits by itself rests on trials"


def harmless_drops(drops: Dropping) -> str:
    return (
        f"no packet can be forged, and the worst of {drops.patterns:,} patterns of drops goes "
        f"{percent(drops.nearness)} of the way to a limit, with noise and a margin. That is a "
        "search, and no proof"
    )


def harmful_drops(case: Case, drops: Dropping) -> str:
    if drops.endless:
        return "packets can be dropped for ever with no trip, and the plant does not settle then"
    if trips_at_once(case.ends):
        return "a shutdown at some step takes a state too near a limit to be cleared"
    when = ", before it trips or in the shutdown" if case.experiment.shutdown else ""
    rule = case.experiment.estimator.actuator.trip
    when += " (unless a detector trips it sooner)" * bool(rule and rule.on != "links")
    return (
        f"packets can be dropped so that a state comes too near a limit to be cleared{when}, in "
        "this run or in a longer one"
    )


def starved_estimate(case: Case, bound: Bound) -> str:
    if not bound.inside:
        return f"measurements can be dropped, and {_no_bound(case, bound)}"
    return f"no measurement can be forged, and dropping them all would still {_keep(case, bound)}"


def too_near(case: Case, step: int) -> str:
    late = f" at step {step:,}, after the run's end" * (step >= case.experiment.steps)
    return f"even with no attack a state comes within five deviations of a limit{late}"


def forgeable(case: Case, bound: Bound | None) -> str:
    odds = [(link.side, _lucky(case, link)) for link in case.open if not link.owned]
    at_will = " and ".join({f"{_PACKETS[side]}s": None for side, lucky in odds if not lucky})
    stolen = case.stolen and f"the attacker has the key of {joined(case.stolen)}"
    each_way = [stolen, at_will and f"{at_will} can be forged", *(lucky for _, lucky in odds)]
    ways = " and ".join(dict.fromkeys(str(each) for each in each_way if each))
    if not case.true_model:
        model = "a fitted model" if case.identified else "a nonlinear plant or a wrong model"
        return f"{ways}. No bound on that holds for {model}"
    if case.own_parts:
        return f"{ways}. No bound on that is known for {case.own_parts}"
    return f"{ways}, and {_no_bound(case, bound)}"


def _lucky(case: Case, link: NamedLink) -> str | None:
    """How often a code with few spare bits lets a forgery in."""
    if not (luck := luck_on(case.experiment, link, case.seconds)):
        return None
    odds = f"one forged {_PACKETS[link.side]} in {figure(1 / luck.chance)} is accepted"
    if luck.a_year:
        return f"{odds} ({once_in(luck.a_year, case.seconds)} of trying, with no trip)"
    return f"{odds} (once in {figure(1 / min(luck.a_shutdown, 1))} forced shutdowns)"


def _keep(case: Case, bound: Bound) -> str:
    return (
        f"keep {case.name(bound.state)}, which comes nearest, within {percent(bound.nearness)} of "
        "the way to its limit, noise included"
    )


def _no_bound(case: Case, bound: Bound | None) -> str:
    if bound is None or bound.steps is None or bound.nearness == float("inf"):
        return "nothing bounds the harm inside the limits"
    took = steps_in_words(bound.steps, case.seconds)
    longer = ", which is longer than the run" * (bound.steps >= case.experiment.steps)
    return f"the bound on {case.name(bound.state)} reaches its limit after {took}{longer}"
