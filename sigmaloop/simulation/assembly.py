"""From plans to running parts. The nodes and the batch engine both build theirs here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sigmaloop.attacker.adversary import Adversary, ScriptedAttack
from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.attacker.attacks.briefing import BriefedAttack
from sigmaloop.attacker.crowd import Crowd
from sigmaloop.attacker.knowing import Listening, learnt_knowledge, told_knowledge
from sigmaloop.attacker.knowledge import NO_KNOWLEDGE
from sigmaloop.attacker.learners.base import Learner
from sigmaloop.attacker.schedule import schedule_for
from sigmaloop.base.arrays import Array
from sigmaloop.base.keystream import Derived, derive
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.joint import JointCode
from sigmaloop.link.codes.quantised import quantised
from sigmaloop.link.codes.rescaled import Rescaled
from sigmaloop.plant.dynamics import (
    DisturbedPlant,
    LinearPlant,
    MismatchedPlant,
    MovingPlant,
    TruePlant,
)
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.plant.nonlinear.motion import Motion, motion_of
from sigmaloop.plugins.registry import build
from sigmaloop.spec.component import LINKS
from sigmaloop.spec.experiment import (
    MODEL_DRAWS,
    ONLY_SENSOR,
    AttackerPlan,
    LinkPlan,
    Scheme,
    sensor_role,
)
from sigmaloop.spec.physics import Physics
from sigmaloop.spec.truth import PlantPlan

Secrets = Callable[[Sequence[int]], Mapping[str, Code]]  # the links' codes in some of the trials


def build_code(link: LinkPlan) -> Code:
    code = build(link.code, Code)
    if link.code.units:
        code = Rescaled(code, link.code.units)
    return quantised(code, link.converter, link.words) if link.converter else code


def prepared_code(link: LinkPlan, keys: Sequence[bytes]) -> Code:
    code = build_code(link)
    code.prepare(link.width, keys)
    return code


def build_motion(physics: Physics) -> Motion:
    return motion_of(build(physics.equations, NonlinearPlant), physics)


def build_plant(plan: PlantPlan, x: Array, keys: Sequence[bytes]) -> TruePlant:
    """`keys` are those of the noise."""
    dynamics, plant = plan.dynamics, _bare_plant(plan, x)
    if dynamics.mismatch:
        plant = MismatchedPlant(plant, dynamics.mismatch, keys)
    return DisturbedPlant(plant, dynamics.disturbances) if dynamics.disturbances else plant


def _bare_plant(plan: PlantPlan, x: Array) -> TruePlant:
    if fmu := plan.dynamics.fmu:
        from sigmaloop.plant.fmu.running import FmuPlant, OpaqueFmuPlant  # slow to import

        return (FmuPlant if fmu.states else OpaqueFmuPlant)(plan, x)
    if physics := plan.dynamics.physics:
        return MovingPlant(build_motion(physics), x)
    return LinearPlant(plan.dynamics, x)


def joint_code(scheme: Scheme, codes: Mapping[str, Code]) -> Code:
    """The sensors' Σ, as far as there is one for an attacker to find out."""
    if not scheme.devices:
        return codes[ONLY_SENSOR]
    hidden = [each for each in scheme.devices if not (each.in_clear or each.sealed)]
    blocks = [(each.outputs, codes[sensor_role(each.name)]) for each in hidden]
    return JointCode(sum(len(each.outputs) for each in scheme.devices), blocks)


def build_adversary(
    plan: AttackerPlan,
    keys: Sequence[bytes],
    secrets: Secrets | None = None,
    *,
    narrate: bool = False,
) -> Adversary:
    """`secrets` are for the oracle alone. `narrate` is as in `Eavesdropper`."""
    if not any(each.wrong_models for each in plan.attacks):
        return _adversary(plan, keys, secrets and secrets(range(len(keys))), 0, narrate)
    draws = np.array([derive(key, "model error")[0] % MODEL_DRAWS for key in keys])
    members = []
    for draw in np.unique(draws).tolist():
        trials = np.flatnonzero(draws == draw)
        own = [keys[trial] for trial in trials.tolist()]
        told = secrets(tuple(trials.tolist())) if secrets else None
        members.append((_adversary(plan, own, told, draw, narrate), trials))
    return members[0][0] if len(members) == 1 else Crowd(members, plan, len(keys))


def _adversary(
    plan: AttackerPlan,
    keys: Sequence[bytes],
    codes: Mapping[str, Code] | None,
    draw: int,
    narrate: bool,
) -> Adversary:
    scripted = []
    for index, each in enumerate(plan.attacks):
        wrong = each.wrong_models[draw % len(each.wrong_models)] if each.wrong_models else None
        model, attack = (wrong or plan).model, build((wrong or each).attack, Attack)
        if isinstance(attack, BriefedAttack) and plan.physics and not wrong:
            attack.motion = build_motion(plan.physics)
        attack.prepare(model, Derived(keys, f"attack {index}"))
        knowledge = dict.fromkeys(LINKS, NO_KNOWLEDGE)
        if each.is_told:
            knowledge = told_knowledge(plan, codes or {})
        elif each.learner:
            learner = partial(build, each.learner, Learner)
            listening = Listening(len(keys), attack.start or 0, attack.observe or 0, narrate)
            knowledge["sensor"] = learnt_knowledge(replace(plan, model=model), learner, listening)
        scripted.append(ScriptedAttack(attack, schedule_for(attack), knowledge, each.outputs))
    return Adversary(scripted, plan, len(keys))
