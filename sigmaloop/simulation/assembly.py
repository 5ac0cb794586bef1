"""From plans to running parts. The nodes and the batch engine both build theirs here."""

from collections.abc import Mapping, Sequence

from sigmaloop.attacker.adversary import Adversary, ScriptedAttack
from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.attacker.knowledge import (
    NO_KNOWLEDGE,
    CodeKnowledge,
    Eavesdropper,
    KnownCode,
    RescaledEavesdropper,
    known_code,
)
from sigmaloop.attacker.learners.base import Learner
from sigmaloop.attacker.schedule import schedule_for
from sigmaloop.base.keystream import Keys, derive
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.defender.estimator import Estimator
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.quantised import quantised
from sigmaloop.link.codes.rescaled import Rescaled
from sigmaloop.plugins.registry import build
from sigmaloop.spec.component import LINKS, ComponentSpec, Link
from sigmaloop.spec.experiment import AttackerPlan, EstimatorPlan, LinkPlan

KEYLESS = ("none", "fixed", "designed")  # the codes that draw nothing


def build_code(link: LinkPlan) -> Code:
    code = build(link.code, Code)
    if link.code.units:
        code = Rescaled(code, link.code.units)
    return quantised(code, link.converter, link.words) if link.converter else code


def prepared_code(link: LinkPlan, keys: Sequence[bytes]) -> Code:
    code = build_code(link)
    code.prepare(link.width, keys)
    return code


def build_estimator(plan: EstimatorPlan, code: Code, keys: Keys, trials: int) -> Estimator:
    return Estimator(plan, code, [build(each, Detector) for each in plan.detectors], keys, trials)


def build_adversary(
    plan: AttackerPlan,
    keys: Sequence[bytes],
    secrets: Mapping[Link, Code] | None = None,
    *,
    narrate: bool = False,
) -> Adversary:
    """`secrets` are the links' codes, for the oracle. `narrate` is as in `Eavesdropper`."""
    scripted = []
    for index, each in enumerate(plan.attacks):
        attack = build(each.attack, Attack)
        attack.prepare(plan.model, [derive(key, f"attack {index}") for key in keys])
        knowledge = dict.fromkeys(LINKS, NO_KNOWLEDGE)
        if each.learner and each.learner.kind == "oracle":
            told = (secrets or {}).items()
            knowledge |= {link: known_code(code) for link, code in told if not code.tag_words}
        elif each.learner:
            knowledge["sensor"] = _learnt(plan, attack, each.learner, len(keys), narrate)
        scripted.append(ScriptedAttack(attack, schedule_for(attack), knowledge))
    return Adversary(scripted, plan, len(keys))


def _learnt(
    plan: AttackerPlan, attack: Attack, spec: ComponentSpec, trials: int, narrate: bool
) -> CodeKnowledge:
    scheme = plan.sensor_scheme
    if scheme.kind == "none":
        return KnownCode(prepared_code(LinkPlan(plan.model.p), ()))
    if scheme.tag_words:
        return NO_KNOWLEDGE
    learner = build(spec, Learner)
    learner.scheme, learner.actuator_scheme = scheme, plan.actuator_scheme
    start, observe = attack.start or 0, attack.observe or 0
    listener = RescaledEavesdropper if scheme.units else Eavesdropper
    return listener(learner, plan.model, trials, start=start, observe=observe, narrate=narrate)
