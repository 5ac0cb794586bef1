"""The third question: does the plant keep running when a device goes bad?

It is a search, and no proof. An attacker on the links can still stop the plant, by dropping the
commands or more devices than are tolerated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sigmaloop.analysis.prose import percent
from sigmaloop.analysis.safety.case import Case
from sigmaloop.analysis.safety.trials import Fate
from sigmaloop.analysis.threats import liars
from sigmaloop.analysis.threats.holds import confined
from sigmaloop.base.words import count, joined
from sigmaloop.spec.component import Table

ENOUGH = 0.99  # of the trials, under the worst attack
_MOST_SUSPECTS = 8


@dataclass(frozen=True)
class Running:
    """The worst attack that was tried from the devices that were supposed bad."""

    kept: float  # the share of its trials with no trip and no limit passed
    tripped: float
    who: str  # it completes "an attacker who"
    attacks: list[Table]
    suspects: tuple[tuple[str, ...], ...]  # each set was supposed stolen in turn

    @property
    def holds(self) -> bool:
        return self.kept >= ENOUGH


def running(case: Case, weakest_first: Sequence[str]) -> Running | None:
    """From the stolen devices, or else from each that is not trusted. None with a single device."""
    plan = case.experiment.estimator
    if len(plan.devices) < 2 or not plan.model.m or case.unattacked.passed:
        return None
    trusted = plan.bank.attributes["trust"] if plan.bank else ()
    doubted = [(name,) for name in weakest_first if name not in trusted]
    suspects = (tuple(case.stolen),) if case.stolen else tuple(doubted[:_MOST_SUSPECTS])
    found: list[Running] = []
    with np.errstate(all="ignore"):
        for each in _attempts(case, suspects):
            found.append(each)
            if each.kept < 0.5:
                break
    return min(found, key=lambda each: each.kept, default=None)


def running_in_words(case: Case, found: Running) -> str:
    if not found.holds:
        passed = 1 - found.kept - found.tripped
        ends = {"trips it": found.tripped, "takes it past a limit": passed}
        shares = [f"{end} in {percent(share)}" for end, share in ends.items() if share > 1e-9]
        return f"DOES NOT KEEP RUNNING: an attacker who {found.who} {joined(shares)} of the trials."
    names = [name for each in found.suspects for name in each]
    bad = joined(names) if len(found.suspects) == 1 else f"any one of {joined(names)}"
    return (
        f"KEEPS RUNNING with {bad} in an attacker's hands: under the worst attack that was tried, "
        f"{percent(found.kept)} of the trials of {count(case.tried.steps, 'step')} neither tripped "
        "nor passed a limit. That is a search, and no proof. One who can also drop other packets "
        "may still stop the plant."
    )


def _attempts(case: Case, suspects: tuple[tuple[str, ...], ...]) -> Iterator[Running]:
    """The quickest come first."""
    cases = [
        Case(case.scenario.replace({"attacker.owns": list(names), "attacks": []}))
        for names in suspects
    ]
    for families in (liars.loud_lies, liars.cunning_lies, liars.silences):
        for own in cases:
            devices = own.target.scheme("sensor").devices
            hold = replace(own.target, held=tuple(each for each in devices if each.owned))
            attacks = [confined(each, hold) for each in families(hold)]
            for candidate, fate in own.screened(attacks, (), _stopping):
                who = candidate.family.who
                if not who.startswith("holds"):  # a drop names its devices by itself
                    who = f"holds {joined(own.stolen)} and {who}"
                tripped = float((~fate.passed & np.isfinite(fate.tripped_at)).mean())
                yield Running(1 - _stopping(fate)[0], tripped, who, candidate.attacks, suspects)


def _stopping(fate: Fate) -> tuple[float, float]:
    return float((fate.passed | np.isfinite(fate.tripped_at)).mean()), float(fate.damage.max())
