"""A scenario's own estimator and detectors, run over recorded signals.

A long log is cut into stretches, which run side by side as a campaign's trials do. Each starts
early enough for the filter and any window to forget where it began.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.keystream import trial_keys
from sigmaloop.link.codes.fixed import Uncoded
from sigmaloop.link.packets import Flags, Packet
from sigmaloop.link.receiver import LinkReport, Receiver
from sigmaloop.simulation.assembly import build_adversary
from sigmaloop.simulation.defenders import build_tracker
from sigmaloop.spec.experiment import EstimatorPlan, Experiment, Faults
from sigmaloop.theory.equations import slowest_pole

STRETCH = 20_000  # steps
_FORGOTTEN = 1e-14
_LEAST_RUN_UP = 2000  # steps


class Replay(NamedTuple):
    """With a row a step. A step with no reading has NaN."""

    statistics: Array  # a column a detector
    alarms: Mask  # likewise
    z: Array


class _NoLink(Receiver):
    """A log's gaps raise no alarm. A value too absurd to use does."""

    absurd: Flags = False

    def reject(self, packets: int | Mask) -> None:
        """A missing row and an absurd one look alike here."""

    def offered(self, packet: Packet, signal: Array) -> Mask:
        return np.isfinite(signal)

    def note_used(self, usable: Mask, refused: Mask) -> None:
        self.absurd = np.asarray(refused.any(axis=1))

    def report(self, missing: Flags, alarm: Flags = False) -> LinkReport:
        return LinkReport(missing)


def replayed(experiment: Experiment, y: Array, u: Array, *, anywhere: bool) -> Replay:
    """The plant starts as in the scenario, unless it may be `anywhere`."""
    plan, model = _without_a_link(experiment.estimator), experiment.model
    pole = abs(slowest_pole(model.A - model.A @ model.K @ model.C))
    memory = np.log(_FORGOTTEN) / np.log(np.clip(pole, 0.1, 0.999))
    run_up = int(memory) + max(
        _LEAST_RUN_UP, *(each.attributes.get("window", 0) for each in plan.detectors)
    )
    total = len(y)
    starts = np.arange(0, max(total - run_up, 1), STRETCH)
    partly = bool((np.isnan(y).any(axis=1) & ~np.isnan(y).all(axis=1)).any())
    groups = [each.outputs for each in plan.devices]
    groups = [(each,) for each in range(model.p)] if partly else groups
    link = _NoLink(plan.link, Uncoded())
    tracker = build_tracker(
        plan, link, trial_keys([experiment.seed] * len(starts)), len(starts), groups
    )
    if anywhere:
        tracker.forget()
    shape = total + STRETCH, len(plan.detectors)
    found = Replay(
        np.full(shape, np.nan), np.zeros(shape, bool), np.full((shape[0], model.p), np.nan)
    )
    with np.errstate(all="ignore"):
        for step in range(min(STRETCH + run_up, total)):
            rows = np.minimum(starts + step, total - 1)
            link.absurd, now = False, y[rows]
            reading = tracker.correct(step, [(Packet(step, now), now)])
            tracker.predict(u[rows])
            kept = slice(None if step >= run_up else 1)
            at = starts[kept] + step
            found.statistics[at] = np.transpose(reading.statistics)[kept]
            found.alarms[at] = (np.array(reading.alarms) | link.absurd).T[kept]
            found.z[at] = reading.z[kept]
    return Replay(found.statistics[:total], found.alarms[:total], found.z[:total])


def _without_a_link(plan: EstimatorPlan) -> EstimatorPlan:
    if bank := plan.bank:  # a missing cell is no attack
        plan = replace(
            plan, own_estimator=replace(bank, attributes=bank.attributes | {"flawless": False})
        )
    return replace(plan, link=replace(plan.link, faults=Faults()))


def tampered(experiment: Experiment, y: Array, u: Array) -> tuple[Array, Mask]:
    """The outputs after the experiment's attacks, on links with no code; and when those ran."""
    adversary = build_adversary(experiment.attacker, trial_keys([experiment.seed])("attacker"))
    forged, active = np.full_like(y, np.nan), np.zeros(len(y), bool)
    for step in range(len(y)):
        packet = adversary.carry("sensor", step, Packet(step, y[step, None].copy()))
        if packet is not None and packet.mask.all():
            forged[step] = packet.values
        if u.size:
            adversary.carry("actuator", step, Packet(step, u[step, None].copy()))
        active[step] = np.any(adversary.active)
    return forged, active
