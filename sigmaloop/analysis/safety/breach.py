"""An attack that passed a limit, as data."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from sigmaloop.analysis.safety.trials import Fate, Trials
from sigmaloop.analysis.threats.candidates import Candidate
from sigmaloop.analysis.threats.threat import Search, Threat
from sigmaloop.theory.limits import shutdown_limits


@dataclass(frozen=True)
class Breach(Threat):
    """Its trials are followed to their first step outside. docs/safety.md defines the figures."""

    passed: float = 0.0  # the share of its trials, alarm or no alarm
    seed: int | None = None  # of one of those
    in_shutdown: bool = False


def breach_of(candidate: Candidate, fate: Fate, trials: Trials) -> Breach:
    """It serves as well for an attack that fell short, whose `passed` is 0."""
    family, passed, (_, usual_alarms) = candidate.family, fate.passed, trials.idle
    ended = np.fmin(np.fmin(fate.passed_at, fate.tripped_at), len(usual_alarms) - 1).astype(int)
    noticed = fate.alarms > usual_alarms[ended, np.arange(len(ended))]
    before_trip = passed & np.isnan(fate.tripped_at)
    figures = (
        family.name, float((before_trip & ~noticed).mean()), float(np.median(fate.damage)),
        candidate.attacks, family.who, family.learns, len(passed), float(noticed.mean()),
    )  # fmt: skip
    if not passed.any():
        return Breach(*figures)
    # The trial of median speed stands for them all.
    trial = int(np.argsort(fate.passed_at, kind="stable")[(passed.sum() - 1) // 2])
    limits, x, shutdown = trials.limits, fate.x[trial], trials.experiment.shutdown
    if shutdown and not before_trip[trial]:
        limits = shutdown_limits(limits, shutdown)
    state = int(limits.shares(x).argmax())
    start = min((plan.attack.attributes["start"] for plan in candidate.plans), default=0)
    return Breach(
        *figures,
        state=state,
        value=float(x[state]),
        limit=float((limits.upper if x[state] > limits.upper[state] else limits.lower)[state]),
        steps=int(fate.passed_at[trial]) - start,
        passed=float(passed.mean()),
        seed=trials.seeds[trial],
        in_shutdown=not before_trip[trial],
    )


def as_breach(threat: Threat) -> Breach:
    """What passed a limit unseen has passed it."""
    return Breach(**vars(threat), passed=threat.unseen)


def with_unseen(found: Search, breaches: Sequence[Breach]) -> Search:
    """If nothing else got through unseen, a breach that did must not be left out of that answer."""
    hidden = [each for each in breaches if each.attacks and each.unseen > found.likeliest.unseen]
    if found.threats or not hidden:
        return found
    best = max(hidden, key=lambda each: each.unseen)
    threat = Threat(**{each.name: getattr(best, each.name) for each in fields(Threat)})
    others = [each for each in found.tried if each.name != threat.name]
    return replace(found, tried=(threat, *others), attacks=found.attacks + 1)
