"""Algorithm 3: the longest period in which a learner gains too little from eavesdropping."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sigmaloop.analysis.contest import (
    Contest,
    Outcome,
    Stage,
    attack_sequence,
    attacking,
    ignoring,
    learning,
)

_DIVERGED = Outcome(0.0, True, 0.0, None, 1.0)  # a plant with no input may not last one epoch


@dataclass(frozen=True)
class Row:
    """One candidate. With period N + 1, an attacker hears N steps of a Σ that is still in use."""

    heard: int
    first: Outcome
    later: Outcome | None  # the worst of the later epochs; None once a shorter period has failed
    safe: bool


@dataclass(frozen=True)
class PeriodSearch:
    period: int
    contest: Contest
    baseline: Outcome  # no learning
    rows: tuple[Row, ...]
    first_epoch_answer: int | None  # as printed: the first N tried whose median α is large enough
    learner_in_the_loop: Outcome  # the real attack at the chosen period
    ignorant_in_the_loop: Outcome
    notes: tuple[str, ...] = ()


def is_beaten_by(stage: Stage, contest: Contest, period: int) -> bool:
    """Whether this contest's learner would force a period shorter than `period`."""
    injections = attack_sequence(stage, contest)
    return any(
        not _is_safe(learning(stage, contest, injections, heard=n, epochs=contest.epochs), contest)
        for n in _grid(period - 1)
    )


def search_period(stage: Stage, contest: Contest) -> PeriodSearch:
    """Raise N until the learner wins in some epoch, bisect, and try the answer in the real loop."""
    injections = attack_sequence(stage, contest)
    rows: dict[int, Row] = {}

    def measure(heard: int, epochs: int) -> Row:
        outcomes = learning(stage, contest, injections, heard=heard, epochs=epochs)
        first, *later = outcomes or [_DIVERGED]
        worst = max(later, key=lambda each: (each.beaten, each.stealth_time), default=None)
        safe = epochs == contest.epochs and _is_safe(outcomes, contest)
        rows[heard] = Row(heard, first, worst, safe)
        return rows[heard]

    safe, unsafe, printed = 0, None, None
    for heard in _grid(contest.cap - 1):
        row = measure(heard, contest.epochs if unsafe is None else 1)
        if unsafe is None:
            safe, unsafe = (heard, None) if row.safe else (safe, heard)
        if printed is None and _reaches(row.first, contest):
            printed = heard
        if unsafe is not None and (printed is not None or row.first.alpha is None):
            break
    while unsafe is not None and unsafe - safe > 1:
        middle = (safe + unsafe) // 2
        safe, unsafe = (middle, unsafe) if measure(middle, contest.epochs).safe else (safe, middle)

    baseline = ignoring(stage, contest, injections)
    watch = min(
        len(injections), math.ceil(4 * (1 + contest.threshold) * (baseline.stealth_time + 1))
    )
    for heard in [*sorted((n for n in rows if n <= safe), reverse=True), 0]:
        learnt, ignorant = attacking(stage, contest, heard + 1, watch)
        if learnt.beaten <= contest.risk:
            break
    table = tuple(rows[n] for n in sorted(rows))
    printed = next((row.heard for row in table if _reaches(row.first, contest)), None)
    notes = (f"The real attack won at period {safe + 1}, so it was shortened.",) * (heard < safe)
    return PeriodSearch(heard + 1, contest, baseline, table, printed, learnt, ignorant, notes)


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
