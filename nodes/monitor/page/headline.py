"""The run in plain words: what the attacker is doing, and whether it was caught."""

from typing import NamedTuple

from nodes.monitor.page.detection import AlarmCount, Detection
from nodes.monitor.page.states import Inferred, ShownState, States
from nodes.runtime.connection import listed
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import AttackerPlan, Scheme

_LEARNT = 0.1  # an error in Σ below which the attacker is said to know it
_TARGETS = {"sensor": "the measurements", "actuator": "the commands", "both": "both links"}


class Headline(NamedTuple):
    tone: str  # calm, wary, bad or good, as the defender would feel
    title: str
    detail: str


def before_the_run(states: States) -> Headline:
    unheard = Inferred.ABSENT, Inferred.SILENT, Inferred.AWAITED
    missing = [role for role, state in states.items() if state in unheard]
    return Headline("calm", "Nothing yet", f"Waiting for {listed(missing or ['first step'])}.")


def activity(plan: AttackerPlan, state: ShownState, step: int, code_error: float) -> Headline:
    """What the attacker is doing at `step`, while the run goes on."""
    if state is Inferred.ATTACKING:
        kinds, target = _scripted(plan, step)
        return Headline("bad", f"Tampering with {target}", kinds + _knowledge(plan, code_error))
    if state is Inferred.EAVESDROPPING:
        detail = "It changes nothing yet. " + _knowledge(plan, code_error)
        return Headline("wary", "Listening, to learn the secret code Σ", detail)
    if state in (Inferred.SILENT, Inferred.UNKNOWN):
        return Headline("wary", "Nothing is getting through", "The loop is waiting for a node.")
    starts = [each.attack.attributes.get("start") or 0 for each in plan.attacks]
    coming = min((start for start in starts if start > step), default=None)
    detail = "" if coming is None else f"An attack is scripted from step {coming:,}."
    return Headline("calm", "Passing every packet on unchanged", detail)


def past_activity(plan: AttackerPlan, results: Table) -> Headline:
    if not results["steps"]:
        return Headline("calm", "Nothing", "No step was recorded.")
    if results["attack_start"] is None:
        return Headline("calm", "Passed every packet on unchanged", "")
    kinds, target = _scripted(plan, None)
    steps = _count(results["attacked_steps"], "step")
    detail = f"{kinds}It lasted {steps}, and began at step {results['attack_start']:,}"
    if plan.has_oracle:
        detail += ", and was told the secret code Σ"
    elif _is_linear(plan.sensor_scheme) and (error := results["code_error"]) is not None:
        detail += f", {'having learnt' if error < _LEARNT else 'without'} the secret code Σ"
    return Headline("bad", f"Tampered with {target}", f"{detail}.")


def verdict(detection: Detection, results: Table) -> Headline:
    """An alarm alone proves nothing, since false ones come with or without an attack."""
    if detection.count is None:
        alarms, steps = _count(results["alarms"], "alarm"), _count(results["steps"], "step")
        detail = f"Noise and the network alone have raised {alarms} in {steps}."
        return Headline("calm", "No attack to catch", detail if results["steps"] else "")
    alarms = _compared(detection.too_many or detection.count)
    if detection.caught:
        title = "Caught"
        if (hidden := detection.hid_for) is not None:
            title += f", after hiding for {_count(hidden, 'step')}" if hidden else " at once"
        if detection.too_loud:
            alarms += f" The loudest was {_size(detection.too_loud)} times the threshold."
        return Headline("good", title, alarms)
    if results["trip_step"] is not None and results["baseline_trip_step"] is None:
        return Headline("good", "Caught", f"{alarms} That run does not trip.")
    if (hidden := results["stealth_time"]) is not None:
        detail = f"{alarms} Its mark on the residual passed M after {_count(hidden, 'step')}."
        return Headline("wary", "Exposed, but not clearly caught", detail)
    if damage := results["max_delta_e"]:
        alarms += f" It has misled the estimator by as much as {_size(damage)}."
    return Headline("bad", "Not caught", alarms)


def safety(results: Table, halted_at: int | None) -> Headline:
    """Whether the plant kept its limits, and what the loop did about its alarms."""
    unsafe, trip = results["unsafe_step"], results["trip_step"]
    limits = "[safety]" if results["limits"]["source"] == "safety" else "ten times its normal size"
    deeds = [f"{_count(results['discarded'], 'measurement')} discarded."] * bool(
        results["discarded"]
    )
    if halted_at is not None:
        waiting = ", but the plant has not tripped" * (trip is None)
        deeds.append(f"The estimator fell silent at step {halted_at:,}{waiting}.")
    if unsafe is not None:
        late = [] if trip is None else [f"It was tripped at step {trip:,}."]
        detail = " ".join([f"It first passed {limits} at step {unsafe:,}.", *deeds, *late])
        return Headline("bad", "Past its limits", detail)
    detail = " ".join([f"It has stayed within {limits}.", *deeds]) if results["steps"] else ""
    if trip is not None:
        return Headline("good", f"Shut down safely at step {trip:,}", detail)
    return Headline("calm", "Within its limits", detail)


def code_in_words(scheme: Scheme) -> str:
    if not _is_linear(scheme):
        return "encrypted" if scheme.tag_words else "not coded"
    if scheme.period is None:
        return "coded with a fixed Σ"
    return f"new Σ every {'step' if scheme.period == 1 else _count(scheme.period, 'step')}"


def _is_linear(scheme: Scheme) -> bool:
    return scheme.kind != "none" and not scheme.tag_words


def _scripted(plan: AttackerPlan, step: int | None) -> tuple[str, str]:
    """The attacks that the scenario allows at `step`, or at any: a sentence, and their target."""
    attacks = [each.attack for each in plan.attacks]
    if step is not None:
        attacks = [each for each in attacks if _allowed(each.attributes, step)]
    if not attacks:
        return "The scenario scripts no such attack. ", "the packets"
    links = {each.attributes.get("link", "sensor") for each in attacks}
    kinds = ", ".join(dict.fromkeys(each.kind for each in attacks))
    return f"Kind of attack: {kinds}. ", _TARGETS[links.pop() if len(links) == 1 else "both"]


def _allowed(keys: Table, step: int) -> bool:
    start = keys.get("start") or 0
    triggered = keys.get("trigger_above") is not None or keys.get("trigger_below") is not None
    expired = not triggered and keys.get("duration") and step >= start + keys["duration"]
    return bool(start <= step < (keys.get("stop") or step + 1) and not expired)


def _knowledge(plan: AttackerPlan, code_error: float) -> str:
    if not _is_linear(plan.sensor_scheme):
        return f"The measurements are {code_in_words(plan.sensor_scheme)}."
    if plan.has_oracle:
        return "It is told the secret code Σ."
    if code_error < _LEARNT:
        return "It has learnt the secret code Σ."
    return "It does not know the present code Σ."


def _compared(count: AlarmCount) -> str:
    return (
        f"{_count(count.alarms, 'alarm')} in steps {count.first:,} to {count.last:,}, "
        f"against {count.twin_alarms:,} in the same run without the attack."
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _size(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"
