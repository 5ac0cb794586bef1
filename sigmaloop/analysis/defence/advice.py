"""What to do, in sentences. The defence comes first."""

from collections.abc import Iterator

from sigmaloop.analysis.defence.choice import Trial, bearable_trips
from sigmaloop.analysis.defence.load import LOAD, spurious_rate
from sigmaloop.analysis.defence.remedies import Remedy
from sigmaloop.analysis.defence.rules import Count, Rules
from sigmaloop.analysis.plant_time import once_in, steps_a_year
from sigmaloop.analysis.prose import as_options, figure, percent
from sigmaloop.analysis.safety.case import Case
from sigmaloop.analysis.safety.judgement import doubt_with_no_attack
from sigmaloop.analysis.safety.verdict import forced_shutdown
from sigmaloop.base.words import capitalised, count, joined

_LOAD = f"steady load of {LOAD} deviations of the process noise"


def on_the_defence(defence: Trial, loosest: Rules | None) -> Iterator[str]:
    case, judgement = defence.case, defence.judgement
    if case.stolen:
        yield f"The attacker has the key of {joined(case.stolen)}, so no code stops it there."
    if not defence.holds:
        yield f"No defence is known. {_why_not(defence, loosest)}"
        return
    extent = " up to the trip" * (case.can_trip and not case.experiment.shutdown)
    yield f"Use {as_options(defence.settings)}. Tried: safe{extent}, since {judgement.reason}."
    if not case.can_trip:
        return
    yield forced_shutdown(case)
    if defence.rules.false_alarms:
        yield _cost_of_the_first_alarm(defence)
        return
    yield f"The rule trips at {rule_in_words(defence.rules)}. {_spurious(defence)}"
    if loosest and loosest != defence.rules:
        yield f"A search over drops still finds it safe when loosened to {rule_in_words(loosest)}."
    elif case.outages:
        yield "No looser rule was found safe."


def on_a_safe_plant(case: Case, load_trips: float, defence: list[str]) -> list[str]:
    """The defence is advised only where it would mend something."""
    a_year, causes = spurious_rate(case) * steps_a_year(case.seconds), []
    if load_trips:
        causes.append(f"a {_LOAD} trips it in {percent(load_trips)} of the trials")
    if a_year > bearable_trips(case.scenario):
        verb = "may trip" if case.experiment.estimator.bank else "trips"
        causes.append(f"chance alone {verb} it {once_in(a_year, case.seconds)}")
    if not causes:
        return ["Nothing needs to change to keep the limits."]
    return [f"The scenario's own rule stops a healthy plant: {', and '.join(causes)}.", *defence]


def on_the_lighter_codes(remedies: list[Remedy], *, controlled: bool) -> Iterator[str]:
    outcomes = {each.name: _outcome(each) for each in remedies}
    if "keyed" not in outcomes:
        return
    modular = outcomes.get("modular") or (
        "needs converters and words on the links; with 16 spare bits it accepts one forgery in "
        "65,536 on a link of one channel"
    )
    response = ", with discarding and a trip on any alarm," * controlled
    yield (
        f"The lighter codes add no bytes. The keyed one{response} {outcomes['keyed']}. "
        f"The modular one {modular}."
    )


def on_units(remedies: list[Remedy]) -> Iterator[str]:
    for each in remedies:
        if each.name == "units":
            yield (
                "As it stands, what the code does depends on the channels' units. Mix them in "
                f"units of their noise: {as_options(each.settings)}. That alone {_outcome(each)}."
            )


def rule_in_words(rules: Rules) -> str:
    def bad(rule: Count, packet: str) -> str:
        if rule.alarms == 1:
            return f"the first bad {packet}"
        return f"{rule.alarms} bad {packet}s in {count(rule.within, 'step')}"

    words = f"{bad(rules.estimator, 'measurement')}, or {bad(rules.actuator, 'command')}"
    if rules.estimator == rules.actuator:
        words = f"{bad(rules.estimator, 'packet')} on either link"
    if rules.in_a_row < rules.actuator.alarms:
        words += f", or {rules.in_a_row} commands in a row"
    late = f" (a silence of {count(rules.excused, 'step')} counts as lateness)"
    return words + late * bool(rules.excused)


def _spurious(defence: Trial) -> str:
    case, load = defence.case, f"Alarms do not count, and a {_LOAD} did not trip it."
    if case.experiment.clock.real_time:
        load += " Missed deadlines are not in that figure."
    if any(link.faults.loss for link in case.experiment.links.values()):
        often = once_in(defence.spurious_a_year, case.seconds)
        return f"The links' own losses meet it {often}. {load}"
    return (
        "The scenario's links lose nothing, so it never trips by itself; if yours do, give "
        f"links.sensor.loss and links.actuator.loss, and analyse again. {load}"
    )


def _cost_of_the_first_alarm(defence: Trial) -> str:
    often = once_in(defence.spurious_a_year, defence.case.seconds)
    when = "alarm or bad packet. Chance alone meets it"
    if defence.rules.bank:
        when = "step that no filter fits, or bad command. Chance alone meets it at most"
    return (
        f"The rule trips at the first {when} {often}, if the "
        f"model and its noise are right. A {_LOAD} tripped it in {percent(defence.load_trips)} of "
        "the trials."
    ) + " A new key that cannot be stolen would allow a gentler rule." * bool(defence.case.stolen)


def _why_not(defence: Trial, loosest: Rules | None) -> str:
    case, judgement = defence.case, defence.judgement
    if case.stolen and not (judgement.safe or case.unattacked.passed):
        rule = " Even with a trip at the first alarm," if case.can_trip else " As it is,"
        return (
            f"{rule.strip()} {judgement.reason}. Replace that key and keep it from being stolen, "
            "or add a sensor that checks that device. Then analyse again, for the other links."
        )
    if defence.load_trips and not defence.rules.false_alarms:
        return f"Even a rule on the links alone is met under a {_LOAD}."
    most = bearable_trips(case.scenario)
    bearable = f"at most {'once' if most == 1 else figure(most) + ' times'} a year"
    if judgement.safe:
        return f"The links lose so much that no rule trips {bearable}."
    if case.unattacked.passed or (case.can_trip and doubt_with_no_attack(case)):
        return f"{capitalised(judgement.reason)}. Retune the loop, or widen the limits."
    rule = f", and a trip at {rule_in_words(defence.rules)}" * case.can_trip
    why = f"With links that cannot be forged{rule}, {judgement.reason}."
    if loosest:
        a_year = loosest.spurious_rate(case.experiment) * steps_a_year(case.seconds)
        return (
            f"{why} No stricter rule trips {bearable}. One at {rule_in_words(loosest)} is safe, "
            f"but the links' own losses meet it {once_in(a_year, case.seconds)}. Mend the links, "
            "or raise response.spurious_trips if you can bear that."
        )
    if case.experiment.shutdown:
        return f"{why} An attacker can always force a shutdown, so that must be safe by itself."
    return why


def _outcome(remedy: Remedy) -> str:
    if remedy.holds:
        return "keeps the plant safe too"
    passed = getattr(remedy.threat, "passed", 0)
    return f"{'does not keep it safe' if passed else 'is not shown safe'}: {remedy.reason}"
