"""Algorithm 3: the longest period in which a learner gains too little from eavesdropping."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

from sigmaloop.simulation.contest import (
    Contest,
    Outcome,
    Stage,
    attack_sequence,
    attacking,
    ignoring,
    learning,
)

_PATIENCE = 4  # the real attack is watched for this many times as long as a win takes
_DIVERGED = Outcome(0.0, True, 0.0, None, 1.0)  # a plant with no input may not last one epoch


@dataclass(frozen=True)
class Candidate:
    """One candidate. With period N + 1, an attacker hears N steps of a Σ that is still in use."""

    heard: int
    first: Outcome
    later: Outcome | None  # the worst of the later epochs; None once a shorter period has failed
    safe: bool  # it outlasts the learner, and no attack is known to get through without learning
    outlasts: bool


@dataclass(frozen=True)
class PeriodSearch:
    period: int
    contest: Contest
    baseline: Outcome  # no learning
    rows: tuple[Candidate, ...]
    first_epoch_answer: int | None  # as printed: the first N tried whose median α is large enough
    learner_in_the_loop: Outcome  # the real attack at the chosen period
    ignorant_in_the_loop: Outcome
    notes: tuple[str, ...] = ()
    beaten_without_learning: tuple[str, ...] = ()

    def beaten_by(self, threats: Sequence[str]) -> "PeriodSearch":
        """The same table, once these attacks are known to get through without learning Σ."""
        rows = tuple(replace(row, safe=row.outlasts and not threats) for row in self.rows)
        return replace(self, rows=rows, beaten_without_learning=tuple(threats))


def search_period(stage: Stage, contests: Sequence[Contest]) -> PeriodSearch:
    """The longest period that is safe in every contest, and the table of the one that decides it.

    The contests differ only in their learner. They advance together, so that a learner who never
    wins is not followed to the cap.
    """
    injections = attack_sequence(stage, contests[0])

    @cache
    def outcomes(contest: Contest, heard: int, epochs: int) -> list[Outcome]:
        return learning(stage, contest, injections, heard=heard, epochs=epochs)

    def winners(heard: int) -> Iterator[Contest]:
        return (each for each in contests if not _is_safe(outcomes(each, heard, each.epochs), each))

    tried, safe = _longest_safe(lambda heard: not any(winners(heard)), contests[0].cap - 1)
    contest = next(winners(safe + 1)) if safe + 1 in tried else contests[0]
    rows = [_row(heard, outcomes(contest, heard, contest.epochs), contest) for heard in tried]
    baseline = ignoring(stage, contest, injections)
    # The table goes on to where the printed algorithm, which knows only one epoch, would stop.
    for heard in _grid(contest.cap - 1 if baseline.alpha is not None else 0):
        if heard > rows[-1].heard and not any(_reaches(row.first, contest) for row in rows):
            rows.append(_row(heard, outcomes(contest, heard, 1), contest))
    printed = next((row.heard for row in rows if _reaches(row.first, contest)), None)

    watch = math.ceil(_PATIENCE * (1 + contest.threshold) * (baseline.stealth_time + 1))
    for heard in reversed([0, *(each for each in tried if each <= safe)]):
        real = {c: attacking(stage, c, heard + 1, min(watch, len(injections))) for c in contests}
        if all(learnt.beaten <= contest.risk for learnt, _ in real.values()):
            break
    notes = (f"The real attack won at period {safe + 1}, so it was shortened.",) * (heard < safe)
    return PeriodSearch(heard + 1, contest, baseline, tuple(rows), printed, *real[contest], notes)


def _longest_safe(is_safe: Callable[[int], bool], last: int) -> tuple[list[int], int]:
    """Raise N until it is unsafe, then bisect. Gives every N tried, in order, and the answer."""
    tried, safe, unsafe = [], 0, last + 1
    for heard in _grid(last):
        tried.append(heard)
        if not is_safe(heard):
            unsafe = heard
            break
        safe = heard
    while unsafe - safe > 1:
        tried.append(middle := (safe + unsafe) // 2)
        safe, unsafe = (middle, unsafe) if is_safe(middle) else (safe, middle)
    return sorted(tried), safe


def _row(heard: int, outcomes: list[Outcome], contest: Contest) -> Candidate:
    first, *later = outcomes or [_DIVERGED]
    worst = max(later, key=lambda each: (each.beaten, each.stealth_time), default=None)
    outlasts = _is_safe(outcomes, contest)
    return Candidate(heard, first, worst, outlasts, outlasts)


def _is_safe(outcomes: list[Outcome], contest: Contest) -> bool:
    # A run that diverged before its last epoch has shown nothing about that epoch.
    return len(outcomes) == contest.epochs and all(each.beaten <= contest.risk for each in outcomes)


def _reaches(outcome: Outcome, contest: Contest) -> bool:
    return outcome.alpha is not None and (outcome.censored or outcome.alpha >= contest.threshold)


def _grid(last: int) -> Iterator[int]:
    """1, 2, … 8, then steps of a third, and `last` itself."""
    heard = 1
    while heard < last:
        yield heard
        heard += 1 if heard < 8 else heard // 3
    if last >= 1:
        yield last
