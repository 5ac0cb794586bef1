"""What the trials found, as data."""

from dataclasses import dataclass, replace

import numpy as np

from sigmaloop.analysis.threats.bench import Outcome
from sigmaloop.analysis.threats.candidates import Candidate
from sigmaloop.spec.component import Table
from sigmaloop.theory.limits import Limits

RISK = 0.1  # the share of its trials that a threat must get through
NO_ATTACK = "no attack"


@dataclass(frozen=True)
class Threat:
    """The best size of one family of attacks. docs/analyse.md defines the figures."""

    name: str
    unseen: float
    damage: float
    attacks: list[Table]
    who: str
    learns: bool
    trials: int
    noticed: float
    # The rest are medians of the trials that it got through, or None if there were none.
    state: int | None = None
    value: float | None = None
    limit: float | None = None
    steps: int | None = None
    seen_after: int | None = None


@dataclass(frozen=True)
class Search:
    tried: tuple[Threat, ...]  # worst first
    attacks: int  # in all their sizes
    horizon: int
    complete: bool  # whether that is the whole run
    shortest: int  # the median steps until an attack-free run diverges or trips, or `horizon`
    alarm_rate: float  # with no attack
    twin_alarm_rate: float  # with no code either

    @property
    def threats(self) -> tuple[Threat, ...]:
        return tuple(each for each in self.tried if each.unseen >= RISK)

    @property
    def likeliest(self) -> Threat:
        return max(self.tried, key=lambda each: (each.unseen, each.damage))

    @property
    def harms_itself(self) -> bool:
        """Whether the code raises alarms by itself. The two rates are of the same noise."""
        return self.alarm_rate > 1.1 * self.twin_alarm_rate + 0.05 / self.horizon


def threat_of(candidate: Candidate, outcome: Outcome, limits: Limits) -> Threat:
    family, through = candidate.family, outcome.through
    threat = Threat(
        family.name, float(through.mean()), median_damage(outcome), candidate.attacks, family.who,
        family.learns, len(through), float(outcome.noticed.mean()),
    )  # fmt: skip
    if not through.any():
        return threat
    # The trial of median damage stands for them all.
    furthest = outcome.furthest[through]
    typical = furthest[np.argsort(outcome.damage[through], kind="stable")[len(furthest) // 2]]
    state = int(limits.shares(typical).argmax())
    start = min((plan.attack.attributes["start"] for plan in candidate.plans), default=0)
    return replace(
        threat,
        state=state,
        value=float(typical[state]),
        limit=float(
            (limits.upper if typical[state] > limits.upper[state] else limits.lower)[state]
        ),
        steps=int(np.median(outcome.passed_at[through])) - start,
        seen_after=candidate.seen_after or seen_after(outcome),
    )


def median_damage(outcome: Outcome) -> float:
    """Rounded, so that the last bits do not choose between equals."""
    return float(f"{np.median(outcome.damage):.6g}")


def seen_after(outcome: Outcome) -> int | None:
    late = outcome.through & outcome.noticed
    if 2 * late.sum() <= outcome.through.sum():
        return None
    return int(np.median(outcome.last_unseen[late] + 1 - outcome.passed_at[late]))
