"""What the attacker is doing, in plain words."""

from nodes.monitor.page.setting import Setting, code_class, has_sigma
from nodes.monitor.page.states import Inferred, ShownState, States
from nodes.monitor.verdict import Headline
from nodes.runtime.connection import listed
from sigmaloop.base.words import count, joined
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Scheme

_LEARNT = 0.1  # an error in Σ below which the attacker is said to know it
_TARGETS = {"sensor": "the measurements", "actuator": "the commands", "both": "both links"}


def before_the_run(states: States) -> Headline:
    unheard = Inferred.ABSENT, Inferred.SILENT, Inferred.AWAITED
    missing = [role for role, state in states.items() if state in unheard]
    return Headline("calm", "Nothing yet", f"Waiting for {listed(missing or ['first step'])}.")


def activity(setting: Setting, state: ShownState, step: int, code_error: float) -> Headline:
    """What the attacker is doing at `step`, while the run goes on."""
    if state is Inferred.ATTACKING:
        kinds, target = _scripted(setting, step)
        return Headline("bad", f"Tampering with {target}", kinds + _knowledge(setting, code_error))
    if state is Inferred.EAVESDROPPING:
        detail = "It changes nothing yet. " + _knowledge(setting, code_error)
        return Headline("wary", "Listening, to learn the secret code Σ", detail)
    if state in (Inferred.SILENT, Inferred.UNKNOWN):
        return Headline("wary", "Nothing is getting through", "The loop is waiting for a node.")
    coming = min((each.start for each in setting.attacks if each.start > step), default=None)
    detail = "" if coming is None else f"An attack is scripted from step {coming:,}."
    return Headline("calm", "Passing every packet on unchanged", detail)


def past_activity(setting: Setting, results: Table) -> Headline:
    if not results["steps"]:
        return Headline("calm", "Nothing", "No step was recorded.")
    if results.get("attack_start") is None:
        return Headline("calm", "Passed every packet on unchanged", "")
    kinds, target = _scripted(setting, None)
    steps = count(results["attacked_steps"], "step")
    detail = f"{kinds}It lasted {steps}, and began at step {results['attack_start']:,}"
    if setting.has_oracle:
        detail += ", and was told the secret code Σ"
    elif has_sigma(setting.sensor) and (error := results["code_error"]) is not None:
        detail += f", {'having learnt' if error < _LEARNT else 'without'} the secret code Σ"
    return Headline(
        "bad", f"Tampered with {target}", f"{detail}. {_stolen(setting, 'had')}".strip()
    )


def code_in_words(scheme: Scheme) -> str:
    if codes := {code_in_words(each.scheme) for each in scheme.devices}:
        return codes.pop() if len(codes) == 1 else "coded by each device"
    if not has_sigma(scheme):
        return "encrypted" if scheme.tag_words else "not coded"
    if scheme.period is None:
        return "coded with a fixed Σ"
    if "uniform" in code_class(scheme.kind).declares:
        return f"{scheme.kind} code"
    return f"new Σ every {'step' if scheme.period == 1 else count(scheme.period, 'step')}"


def _scripted(setting: Setting, step: int | None) -> tuple[str, str]:
    """The attacks that the scenario allows at `step`, or at any: a sentence, and their target."""
    attacks = [each for each in setting.attacks if step is None or each.start <= step < each.end]
    if not attacks:
        return "The scenario scripts no such attack. ", "the packets"
    links = {each.link for each in attacks}
    kinds = ", ".join(dict.fromkeys(each.kind for each in attacks))
    return f"Kind of attack: {kinds}. ", _TARGETS[links.pop() if len(links) == 1 else "both"]


def _stolen(setting: Setting, has: str) -> str:
    if not (owned := [each.name for each in setting.sensor.devices if each.owned]):
        return ""
    return (
        f"It {has} the key{'s' * (len(owned) > 1)} of {joined(owned)}, so no code stops it there."
    )


def _knowledge(setting: Setting, code_error: float) -> str:
    if stolen := _stolen(setting, "has"):
        return stolen
    if not has_sigma(setting.sensor):
        return f"The measurements are {code_in_words(setting.sensor)}."
    if setting.has_oracle:
        return "It is told the secret code Σ."
    if code_error < _LEARNT:
        return "It has learnt the secret code Σ."
    return "It does not know the present code Σ."
