"""Whether a code harms the honest loop. The twin is uncoded, so a run would blame an attack."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import RunError
from sigmaloop.base.keystream import trial_keys
from sigmaloop.link.packets import Packet
from sigmaloop.link.receiver import Receiver
from sigmaloop.plugins.registry import declares
from sigmaloop.simulation.assembly import prepared_code
from sigmaloop.spec.component import Link
from sigmaloop.spec.experiment import NO_CODE, Experiment, LinkPlan
from sigmaloop.spec.links import NamedLink, every_link
from sigmaloop.spec.units import link_noise

_HARMFUL = 0.1  # deviations of a channel's noise; this much more raises false alarms by about 5%
_PROBES = 8


def harm_warnings(experiment: Experiment) -> Iterator[str]:
    for link in every_link(experiment):
        if (error := coding_error(experiment, link)) > _HARMFUL:
            table, plan = link.coding_key, link.plan
            yield (
                f"{table}: with no attack at all, coding and decoding change a channel by "
                f"{error:.2g} times its noise. That harms the loop and raises false alarms, which "
                f"the uncoded twin will not show; {_cure(plan, table)}."
            )


def coding_error(experiment: Experiment, link: NamedLink) -> float:
    """What the code adds to the link's own rounding, in deviations of the worst channel's noise."""
    plan = link.plan
    if declares(plan.code, "lossless") or plan.words:  # the filter allows for a word's rounding
        return 0.0
    plan = replace(plan, converter=None)
    signal = _usual_signals(experiment, link.side)[:, link.channels]
    try:
        coded, plain = (_errors(each, signal) for each in (plan, replace(plan, code=NO_CODE)))
    except (RunError, np.linalg.LinAlgError):
        return 0.0  # the run will fail in the same way, and say where
    added = np.sqrt(np.maximum(coded - plain, 0))
    noise = link_noise(experiment.model, link.side)[link.channels]
    return float(np.nan_to_num(added / noise, nan=np.inf).max())


def _usual_signals(experiment: Experiment, link: Link) -> Array:
    """Packets as large as the loop's own, up to the size at which a run has diverged."""
    model, spread = experiment.model, experiment.model.spread
    size = spread.command + spread.command_peak
    if link == "sensor":
        largest = np.abs(model.C).sum(axis=1) * experiment.plant.divergence_limit
        size = np.minimum(spread.output + spread.output_peak, largest)
    signals: Array = size * np.cos(np.arange(_PROBES * len(size)) ** 2).reshape(_PROBES, -1)
    return signals


def _errors(plan: LinkPlan, signal: Array) -> Array:
    """Each channel's mean squared error after one trip over the link."""
    code = prepared_code(plan, trial_keys(range(_PROBES))("probe"))
    ((_, received),) = Receiver(plan, code).accept(0, [Packet(0, code.encode(0, signal))])
    errors: Array = np.square(received - signal).mean(axis=0)
    return errors


def _cure(plan: LinkPlan, table: str) -> str:
    cures = [] if plan.code.units else [f'set {table}.units = "noise"']
    if plan.faults.float32:
        cures.append("send doubles")
    return ", or ".join([*cures, 'use kind = "aead", which changes no bit'])
