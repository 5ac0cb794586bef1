"""The figures of docs/learners.md, measured through the real loop.

python benchmarks/learners.py [errors] [stealth] [periods] [detection]
"""

import sys
import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sigmaloop import Scenario
from sigmaloop.plant.built_in import PLANTS
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import StepCallback, simulate

FIXED = {"kind": "fixed", "matrix": [[0.7, 0.5], [-0.5, 0.7]]}


def run(
    coding: dict[str, Any], trials: int, steps: int, observer: StepCallback | None = None,
    plant: str = "miao", **attack: Any,
) -> dict[str, Any]:  # fmt: skip
    attacks = [{"kind": "stealthy", **attack}]
    scenario = Scenario(plant={"name": plant}, seed=1, steps=steps, coding=coding, attacks=attacks)
    return simulate(experiment_of(scenario), range(trials), observer)


def median_time(times: Any) -> float:
    return float(np.median(np.nan_to_num(times, nan=np.inf)))


def errors() -> None:
    for learner in ("bilinear", "likelihood", "control-leak"):
        for coding in (FIXED, {"kind": "givens"}):
            for observe in (6, 20, 25, 200):
                began = time.process_time()
                results = run(coding, 1000, observe + 1, learner=learner, observe=observe)
                print(
                    f"{learner}, {coding['kind']}, N = {observe}: median error "
                    f"{np.median(results['code_error']):.2g} in {time.process_time() - began:.1f} s"
                )


def stealth() -> None:
    cases = [("none", 0), ("bilinear", 5), ("bilinear", 25), ("bilinear", 200)]
    cases += [("likelihood", 200), ("control-leak", 6)]
    for learner, observe in cases:
        results = run(FIXED, 1000, observe + 400, learner=learner, observe=observe)
        print(
            f"{learner}, N = {observe}: stealth time {median_time(results['stealth_time']):g}, "
            f"never {np.isnan(results['stealth_time']).mean():.0%}, "
            f"damage {np.median(results['stealth_damage']):.3g}"
        )


def known_shares(plant: str, period: int, first_heard: int) -> Any:
    """The share of epochs in which Σ is known at each step, under an attack too faint to matter."""
    start, epochs, trials = 66, 5, 5 if plant == "grid-39" else 200
    known = []

    def note(step: int, loop: Any, *_: Any) -> None:
        known.append(np.mean(loop.adversary.knowledge.identified))

    run(
        {"kind": "givens", "period": period}, trials, start + epochs * period, note, plant,
        learner="control-leak", start=start, observe=start - first_heard, bound=1e-9,
    )  # fmt: skip
    return np.reshape(known[start:], (epochs, period)).mean(axis=0)


def periods() -> None:
    for plant in PLANTS:
        for period in (2, 3, 11) if Scenario(plant=plant).plant.p > 2 else (2, 3):
            for first_heard in (0, 6):
                shares = known_shares(plant, period, first_heard)[:3].round(2)
                print(f"{plant}, period {period}, heard from step {first_heard}: {shares}")


def detection() -> None:
    for period in (1, 2, 3, 10, 100, None):
        for learner in ("none", "control-leak"):
            coding = {"kind": "givens", "period": period}
            results = run(coding, 300, 300, learner=learner, start=150, observe=20)
            print(
                f"period {period}, {learner}: stealth time "
                f"{median_time(results['stealth_time']):g}, damage "
                f"{np.median(results['stealth_damage']):.3g}, alarms on "
                f"{results['attacked_alarms'].sum() / results['attacked_steps'].sum():.1%}"
            )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (errors, stealth, periods, detection)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or tables:
            tables[name]()
