"""Many attacks side by side in one batch, each on the same seeds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from sigmaloop.attacker.adversary import Adversary
from sigmaloop.attacker.crowd import Crowd
from sigmaloop.base.arrays import Array, Mask, squared_norms
from sigmaloop.base.keystream import trial_keys
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.simulation.assembly import build_adversary
from sigmaloop.simulation.closed_loop import ClosedLoop, Frame, leaked_codes
from sigmaloop.spec.experiment import AttackPlan, Experiment, widest_batch

_WIDEST = 4096  # trials in one batch
_BYTES_A_BATCH = 2**29

Each = TypeVar("Each")


class Play(NamedTuple):
    """One batch."""

    loop: ClosedLoop
    disturbances: Iterator[tuple[Array, Array]]
    trials: int  # of each attack

    def frames(self, steps: int) -> Iterator[Frame]:
        for step, (w, v) in enumerate(islice(self.disturbances, steps)):
            yield self.loop.step(step, w, v)

    def retire(self, attack: int, frame: Frame) -> None:
        """Left where it is, a wrecked plant would put the whole batch on the slow path."""
        trials = slice(attack * self.trials, (attack + 1) * self.trials)
        self.loop.plant.x[trials] = frame.xhat[trials]


class Arena:
    def __init__(self, experiment: Experiment, seeds: Sequence[int]) -> None:
        self._experiment, self._trials, self._keys = experiment, len(seeds), trial_keys(seeds)
        self._first_state = first_state(experiment.plant, self._keys("noise"))
        self._divergence = experiment.plant.divergence_limit**2

    def batches(self, attacks: Sequence[Each]) -> Iterator[Sequence[Each]]:
        model = self._experiment.model
        # After a lost or rejected packet, each trial has its own covariance.
        bank = self._experiment.estimator.bank
        filters = len(bank.attributes["covariances"]) if bank else 1
        widest = min(_WIDEST, _BYTES_A_BATCH // (80 * filters * (model.n + model.p) ** 2))
        size = max(1, min(widest, widest_batch(self._experiment)) // self._trials)
        return (attacks[first : first + size] for first in range(0, len(attacks), size))

    def crowd(self, attacks: Sequence[Sequence[AttackPlan]]) -> Crowd:
        secrets, members = cache(leaked_codes(self._experiment, self._keys)), []
        for index, plans in enumerate(attacks):
            plan = replace(self._experiment.attacker, attacks=tuple(plans))
            told = secrets if plan.has_oracle else None
            adversary = build_adversary(plan, self._keys("attacker"), told)
            members.append((adversary, slice(index * self._trials, (index + 1) * self._trials)))
        return Crowd(members, self._experiment.attacker, len(members) * self._trials)

    def play(self, copies: int, adversary: Adversary) -> Play:
        """Every copy of a trial has the same noise, codes and faults."""

        def repeated(signal: Array) -> Array:
            return np.tile(signal.T, copies).T

        def keys(purpose: str) -> list[bytes]:
            return list(self._keys(purpose)) * copies

        loop = ClosedLoop(self._experiment, keys, repeated(self._first_state), adversary)
        disturbances = noise(self._experiment.plant.dynamics, self._keys("noise"))
        return Play(loop, ((repeated(w), repeated(v)) for w, v in disturbances), self._trials)

    def diverged(self, frame: Frame) -> Mask:
        size = np.maximum(squared_norms(frame.x), squared_norms(frame.xhat))
        return ~(size <= self._divergence)
