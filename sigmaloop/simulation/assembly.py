"""From plans to running parts. The nodes and the batch engine both build theirs here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sigmaloop.attacker.adversary import Adversary, ScriptedAttack
from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.attacker.attacks.briefing import BriefedAttack
from sigmaloop.attacker.crowd import Crowd
from sigmaloop.attacker.knowledge import (
    NO_KNOWLEDGE,
    CodeKnowledge,
    Eavesdropper,
    KnownCode,
    RescaledEavesdropper,
)
from sigmaloop.attacker.learners.base import Learner
from sigmaloop.attacker.schedule import schedule_for
from sigmaloop.base.arrays import Array
from sigmaloop.base.keystream import Keys, derive
from sigmaloop.defender.alarms import DetectorBank
from sigmaloop.defender.commands import command_model_for
from sigmaloop.defender.controller import controller_for
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.defender.estimator import Estimator
from sigmaloop.defender.extended import ExtendedFilter
from sigmaloop.defender.kalman import VaryingFilter
from sigmaloop.defender.screening import ScreeningTracker
from sigmaloop.defender.tracker import LateTracker, Tracker
from sigmaloop.defender.trip import Trip
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.quantised import quantised
from sigmaloop.link.codes.rescaled import Rescaled
from sigmaloop.link.receiver import Receiver, receiver_for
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
from sigmaloop.spec.component import LINKS, ComponentSpec, Link
from sigmaloop.spec.experiment import MODEL_DRAWS, AttackerPlan, EstimatorPlan, LinkPlan
from sigmaloop.spec.physics import Physics
from sigmaloop.spec.truth import PlantPlan

Secrets = Callable[[Sequence[int]], Mapping[Link, Code]]  # the links' codes in some of the trials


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


def build_estimator(plan: EstimatorPlan, code: Code, keys: Keys, trials: int) -> Estimator:
    receiver = receiver_for(plan.link, code, lambda: keys("sensor faults"))
    return Estimator(
        receiver,
        _tracker(plan, receiver, trials),
        controller_for(plan.model, keys, trials),
        command_model_for(plan, keys, trials),
        Trip(plan.actuator.trip, trials) if plan.actuator.trip else None,
    )


def _tracker(plan: EstimatorPlan, receiver: Receiver, trials: int) -> Tracker:
    model, window = plan.model, plan.link.faults.window
    detectors = DetectorBank([build(each, Detector) for each in plan.detectors], model, trials)
    if plan.physics:
        kalman: VaryingFilter = ExtendedFilter(model, trials, build_motion(plan.physics))
    else:
        kalman = VaryingFilter(model, trials)
    if plan.screening:
        return ScreeningTracker(kalman, detectors, receiver, window, plan.screening)
    if window:
        return LateTracker(kalman, detectors, receiver, window + 1)
    return Tracker(kalman, detectors, receiver)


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
    codes: Mapping[Link, Code] | None,
    draw: int,
    narrate: bool,
) -> Adversary:
    scripted = []
    for index, each in enumerate(plan.attacks):
        wrong = each.wrong_models[draw % len(each.wrong_models)] if each.wrong_models else None
        model, attack = (wrong or plan).model, build((wrong or each).attack, Attack)
        if isinstance(attack, BriefedAttack) and plan.physics and not wrong:
            attack.motion = build_motion(plan.physics)
        attack.prepare(model, [derive(key, f"attack {index}") for key in keys])
        knowledge = dict.fromkeys(LINKS, NO_KNOWLEDGE)
        if each.is_told:
            told = (codes or {}).items()
            knowledge |= {link: KnownCode(code) for link, code in told if not code.tag_words}
        elif each.learner:
            own = replace(plan, model=model)
            knowledge["sensor"] = _learnt(own, attack, each.learner, len(keys), narrate)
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
