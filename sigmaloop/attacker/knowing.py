"""Setting up what an attack knows of the sensors' codes, for one device or for several."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigmaloop.attacker.knowledge import (
    NO_KNOWLEDGE,
    CodeKnowledge,
    Eavesdropper,
    KnownCode,
    RescaledEavesdropper,
)
from sigmaloop.attacker.learners.base import Learner, Overheard
from sigmaloop.attacker.learners.blocks.learner import BlockLearner, JointFit, joint_fit
from sigmaloop.base.arrays import Array
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.fixed import Uncoded
from sigmaloop.link.codes.joint import block_matrix
from sigmaloop.spec.component import Link
from sigmaloop.spec.experiment import AttackerPlan, Scheme, sensor_role
from sigmaloop.spec.model import Model, seen_by


class Listening(NamedTuple):
    """As in `Eavesdropper`."""

    trials: int
    start: int
    observe: int
    narrate: bool


class BlockKnowledge(CodeKnowledge):
    """What is known of each device's code by itself. The other outputs are taken as they come."""

    def __init__(
        self, width: int, blocks: Sequence[tuple[Sequence[int], CodeKnowledge]],
        joint: JointFit | None = None,
    ) -> None:  # fmt: skip
        super().__init__()
        self._width, self._blocks = width, [(list(outputs), known) for outputs, known in blocks]
        self._joint, self._shown = joint, [np.zeros(0)] * len(blocks)
        self.eavesdrops = any(known.eavesdrops for _, known in blocks)
        self.sigma, self.identified = np.eye(width)[None], np.ones(1, bool)

    def begin(self, step: int) -> None:
        if self._joint:
            self._joint.begin(step)
        for _, known in self._blocks:
            known.begin(step)
        blocks = [(at, known.sigma) for at, known in self._blocks if known.sigma is not None]
        if any(new is not old for (_, new), old in zip(blocks, self._shown, strict=True)):
            self._shown, self.sigma = (
                [each for _, each in blocks],
                block_matrix(self._width, blocks),
            )
            every = np.broadcast_arrays(*(known.identified for _, known in self._blocks))
            self.identified = np.all(every, axis=0)

    def listens(self, step: int) -> bool:
        return any(known.listens(step) for _, known in self._blocks)

    def overhear(self, step: int, overheard: Overheard) -> None:
        if self._joint:
            self._joint.hear(step, overheard)
        for outputs, known in self._blocks:
            if known.listens(step):
                sent, forwarded = overheard.sent[:, outputs], overheard.forwarded[:, outputs]
                known.overhear(step, replace(overheard, sent=sent, forwarded=forwarded))

    def disguise(self, injection: Array) -> Array:
        return self._by_block(injection, lambda known: known.disguise)

    def encode(self, signal: Array) -> Array:
        return self._by_block(signal, lambda known: known.encode)

    def decode(self, values: Array) -> Array:
        return self._by_block(values, lambda known: known.decode)

    def _by_block(
        self, signal: Array, method: Callable[[CodeKnowledge], Callable[[Array], Array]]
    ) -> Array:
        parts = [(outputs, method(known)(signal[:, outputs])) for outputs, known in self._blocks]
        trials = max([len(signal), *(len(part) for _, part in parts)])
        whole = np.array(np.broadcast_to(signal, (trials, self._width)), order="F")
        for outputs, part in parts:
            whole[:, outputs] = part
        return whole


def told_knowledge(plan: AttackerPlan, codes: Mapping[str, Code]) -> dict[Link, CodeKnowledge]:
    """The oracle's. Encryption has no Σ to tell."""
    known = {name: KnownCode(code) for name, code in codes.items() if not code.tag_words}
    sensors: CodeKnowledge = known.get("sensor", NO_KNOWLEDGE)
    if devices := plan.sensor_scheme.devices:
        hidden = [each for each in devices if not (each.in_clear or each.sealed)]
        blocks = [(each.outputs, known[sensor_role(each.name)]) for each in hidden]
        sensors = BlockKnowledge(plan.model.p, blocks)
    return {
        "sensor": NO_KNOWLEDGE if plan.sensor_scheme.tag_words else sensors,
        "actuator": known.get("actuator", NO_KNOWLEDGE),
    }


def learnt_knowledge(
    plan: AttackerPlan, new_learner: Callable[[], Learner], listening: Listening
) -> CodeKnowledge:
    model, scheme = plan.model, plan.sensor_scheme

    def eavesdropper(learner: Learner, model: Model, scheme: Scheme) -> Eavesdropper:
        learner.scheme, learner.actuator_scheme = scheme, plan.actuator_scheme
        trials, start, observe, narrate = listening
        listener = RescaledEavesdropper if scheme.units else Eavesdropper
        return listener(learner, model, trials, start=start, observe=observe, narrate=narrate)

    if scheme.kind == "none":
        return _uncoded(model.p)
    if scheme.tag_words:
        return NO_KNOWLEDGE
    if not scheme.devices:
        return eavesdropper(new_learner(), model, scheme)
    hidden = [each for each in scheme.devices if not (each.in_clear or each.sealed)]
    joint, blocks = joint_fit(plan, learner := new_learner(), listening.trials), []
    for device in hidden:
        seen = seen_by(model, device.outputs)
        if device.scheme.kind == "givens" and len(device.outputs) == 1:
            known = _uncoded(1)  # one channel has no plane to rotate
        elif (
            joint and device.name in joint.unknowns.blocks
        ):  # it allows for the code's units itself
            own = BlockLearner(joint, device.name, learner)
            known = eavesdropper(own, seen, replace(device.scheme, units=()))
        else:
            known = eavesdropper(new_learner(), seen, device.scheme)
        blocks.append((device.outputs, known))
    return BlockKnowledge(model.p, blocks, joint)


def _uncoded(width: int) -> CodeKnowledge:
    (code := Uncoded()).prepare(width, ())
    return KnownCode(code)
