"""The runs behind the five figures. The claims read them too."""

from collections.abc import Callable
from dataclasses import dataclass

from launch.paper.runs import SIGMA_1, SIGMA_2, SIGMA_3, STEALTHY, Trials, learn, run

ESTIMATED_FROM = 20  # the N of the paper's Σ̂
PRINTED_N = (2, 5, 25, 200)
LEARNT_FROM = (2, 3, 4, 5, 6, 10, 15, 20, 25, 50, 100, 200)
LEARNERS = ("bilinear", "likelihood", "control-leak")


@dataclass(frozen=True)
class Experiments:
    uncoded: Trials
    sigma_1: Trials
    sigma_2: Trials
    sigma_3: Trials
    learnt: dict[str, dict[int, Trials]]  # by learner, then by N; all against Σ₃


def run_experiments(tick: Callable[[], None]) -> Experiments:
    learnt: dict[str, dict[int, Trials]] = {learner: {} for learner in LEARNERS}
    for heard in LEARNT_FROM:
        for learner in LEARNERS:
            learnt[learner][heard] = learn(learner, heard)
        tick()
    uncoded, first, second, third = (run(STEALTHY, s) for s in (None, SIGMA_1, SIGMA_2, SIGMA_3))
    return Experiments(uncoded, first, second, third, learnt)
