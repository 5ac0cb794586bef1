"""The results of a bank: which devices it left out, when, and whether those were attacked."""

from collections.abc import Callable

import numpy as np

from sigmaloop.base.arrays import AnyArray, Counts, Mask
from sigmaloop.spec.experiment import Experiment

EVENTS = ("isolate", "named", "blamed")  # any device was left out; an attacked one; an honest one


class Isolation:
    """Devices are held as bits, in the order of [[sensors]]."""

    def __init__(self, experiment: Experiment, trials: int) -> None:
        devices = experiment.estimator.devices
        self._names = [each.name for each in devices]
        outputs = _attacked_outputs(experiment)
        bits = (1 << place for place, each in enumerate(devices) if outputs & set(each.outputs))
        self._attacked, self._last = np.uint64(sum(bits)), np.zeros(trials, np.uint64)

    def add(
        self, isolated: AnyArray, alive: Mask, since: Mask, first: Callable[[str, Mask], Counts]
    ) -> None:
        """All are (steps, trials). `since` marks the steps from the attack's first on."""
        attacked = since * self._attacked
        first("isolate", alive & (isolated != 0))
        first("named", alive & (isolated & attacked != 0))
        first("blamed", alive & (isolated & ~attacked != 0))
        count = np.broadcast_to(alive, isolated.shape).sum(axis=0)
        self._last = np.where(count > 0, isolated[count - 1, np.arange(len(count))], self._last)

    def at_the_end(self) -> AnyArray:
        """For each trial, the names joined by +."""
        sets, which = np.unique(self._last, return_inverse=True)
        names = [
            "+".join(name for place, name in enumerate(self._names) if bits >> place & 1)
            for bits in sets.tolist()
        ]
        return np.array(names)[which]


def _attacked_outputs(experiment: Experiment) -> set[int]:
    outputs: set[int] = set()
    for plan in experiment.attacker.attacks:
        keys = plan.attack.attributes
        if (link := keys.get("link")) != "actuator":
            channels = keys.get("channels") if link == "sensor" else None
            outputs.update(channels or plan.outputs or range(experiment.model.p))
    return outputs
