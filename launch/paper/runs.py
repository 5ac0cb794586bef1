"""The paper's plant and matrices, and the runs behind its figures and its claims."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigmaloop.base.arrays import AnyArray, Array
from sigmaloop.scenario.scenario import Scenario, experiment_of
from sigmaloop.simulation.batch import simulate
from sigmaloop.simulation.closed_loop import ClosedLoop, Frame
from sigmaloop.simulation.scores import Measures
from sigmaloop.spec.component import Table

SIGMA_1 = np.array([[2, -0.5], [-0.5, 1]])
SIGMA_2 = np.array([[1.0, -1.0], [2.0, 0.0]])
SIGMA_3 = np.array([[0.7, 0.5], [-0.5, 0.7]])
PRINTED_ESTIMATE = np.array([[2.80, -0.15], [-0.89, 0.05]])
PRINTED_INJECTIONS = np.array([[0.0588, 0.0588], [0.1286, -0.9706]])

BOUND, M = 0.5, 2.0
STEALTHY = {"kind": "stealthy", "bound": BOUND}
WATCH = 400  # steps of attack
TRIALS = 100

ESTIMATED_FROM = 20  # the N of the paper's Σ̂
PRINTED_N = (2, 5, 25, 200)
LEARNT_FROM = (2, 3, 4, 5, 6, 10, 15, 20, 25, 50, 100, 200)
LEARNERS = ("bilinear", "likelihood", "control-leak")


@dataclass(frozen=True, eq=False)
class Trials:
    """Signals are (steps, trials), from the attack's first step on."""

    delta_z: Array
    delta_e: Array
    alarms: Array
    z: Array  # (steps, trials, p)
    results: dict[str, AnyArray]

    @property
    def stealth_time(self) -> float:
        """The step by which half of the trials have passed M; infinite if they never have."""
        times = self.results["stealth_time"]
        return float(np.sort(np.where(np.isnan(times), np.inf, times))[(len(times) - 1) // 2])

    @property
    def damage(self) -> float:
        """The median of the largest ‖Δe‖ up to T_s, or up to the end."""
        return float(np.median(self.results["stealth_damage"]))

    @property
    def code_error(self) -> float:
        return float(np.median(self.results["code_error"]))

    @property
    def shown_time(self) -> str:
        return f"{self.stealth_time:g}" if self.stealth_time < np.inf else f"≥ {len(self.delta_z)}"


def scenario(sigma: Array | None = None, **tables: Any) -> Scenario:
    """The paper's plant with Q = R = I and unit LQR weights, unless `tables` says otherwise."""
    coding = {} if sigma is None else {"kind": "fixed", "matrix": sigma}
    detector = {"residual_bound": M, **tables.pop("detector", {})}
    return Scenario(
        **{"plant": "miao", "seed": 0, "coding": coding, "detector": detector, **tables}
    )


def run(
    attack: Table | None,
    sigma: Array | None = None,
    *,
    steps: int = WATCH,
    trials: int = 1,
    **tables: Any,
) -> Trials:
    """Seeds 0 to trials − 1. Without a learner Δz and Δe hold no noise, so one trial is enough."""
    start = attack.get("observe", 0) if attack else 0
    described = scenario(sigma, steps=start + steps, attacks=[attack] if attack else [], **tables)
    rows: list[tuple[object, ...]] = []

    def keep(step: int, loop: ClosedLoop, frame: Frame, measures: Measures) -> None:
        if step >= start:
            rows.append((measures["delta_z"], measures["delta_e"], frame.alarm, frame.z))

    results = simulate(experiment_of(described), range(trials), keep)
    delta_z, delta_e, alarms, z = (np.array(column, float) for column in zip(*rows, strict=True))
    return Trials(delta_z, delta_e, alarms, z, results)


def learn(learner: str, heard: int, steps: int = WATCH) -> Trials:
    """The stealthy attack on Σ₃, after eavesdropping on `heard` steps."""
    attack = {**STEALTHY, "learner": learner, "observe": heard}
    return run(attack, SIGMA_3, steps=steps, trials=TRIALS)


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
