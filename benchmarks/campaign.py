"""The speed of campaigns, beside the same loop written with FilterPy.

    python benchmarks/campaign.py [--million]

The work is the paper's plant, a fixed Σ, the stealthy attack and 1,000 steps a trial. The one-core
figures are CPU time, the best of several rounds taken in turn. Whole campaigns are timed from the
start of the command to its written report; their ratio to FilterPy is by CPU time.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter

from sigmaloop import Scenario
from sigmaloop.base.keystream import trial_keys
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate

STEPS, START, BOUND, TRIALS, ROUNDS = 1000, 50, 0.5, 8000, 5
SIGMA = np.array([[0.7, 0.5], [-0.5, 0.7]])
FIXED = {"kind": "fixed", "matrix": SIGMA}

# A child inherits its parent's record of peak memory, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def scenario(coding: dict[str, Any], **attack: Any) -> Scenario:
    attacks = [{"kind": "stealthy", "start": START, "bound": BOUND, **attack}]
    return Scenario(plant={"name": "miao"}, steps=STEPS, seed=0, coding=coding, attacks=attacks)


def filterpy_trial() -> Callable[[], float]:
    """One trial, which returns its largest statistic under attack.

    It has no twin and no other result, and its noise and injections are made beforehand.
    """
    model = experiment_of(scenario(FIXED)).model
    A, B, C, K, L = model.A, model.B, model.C, model.K, model.L
    plant, keys = experiment_of(scenario(FIXED)).plant, trial_keys([0])("noise")
    first = first_state(plant, keys).T
    draws = [(w.T.copy(), v.T.copy()) for w, v in islice(noise(plant.dynamics, keys), STEPS)]
    values, vectors = np.linalg.eig(A.T)
    aim = K.T @ vectors[:, [values.argmax()]]
    change = -BOUND * aim / np.linalg.norm(aim) * np.sign(aim.flat[abs(aim).argmax()])
    injections, error = np.zeros((STEPS, 2, 1)), np.zeros((2, 1))
    for step in range(START, STEPS):
        injections[step], error = change - C @ A @ error, A @ error - K @ change
    inverse = np.linalg.inv(SIGMA)

    def trial() -> float:
        kalman = KalmanFilter(dim_x=2, dim_z=2, dim_u=1)
        kalman.F, kalman.B, kalman.H = A, B, C
        kalman.Q, kalman.R, kalman.P = model.Q, model.R, model.P
        x, statistics = first, []
        for (w, v), injection in zip(draws, injections, strict=True):
            kalman.update(inverse @ (SIGMA @ (C @ x + v) + injection))
            statistics.append((kalman.y.T @ kalman.SI @ kalman.y).item())
            u = L @ kalman.x
            kalman.predict(u)
            x = A @ x + B @ u + w
        return max(statistics[START:])

    ours = simulate(experiment_of(scenario(FIXED)), [0])["peak_statistic"][0]
    np.testing.assert_allclose(trial(), ours, rtol=1e-9, err_msg="the two loops differ")
    return trial


def own_noise() -> None:
    dynamics = experiment_of(scenario(FIXED)).plant.dynamics
    for _ in islice(noise(dynamics, trial_keys(range(TRIALS))("noise")), STEPS):
        pass


def numpy_noise() -> None:
    generator, numbers = np.random.default_rng(0), np.empty((4, TRIALS))
    for _ in range(STEPS):
        generator.standard_normal(out=numbers)


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def one_core() -> float:
    """Prints nanoseconds a trial-step, and returns the baseline's."""

    def batch(coding: dict[str, Any]) -> tuple[Callable[[], object], int]:
        return partial(simulate, experiment_of(scenario(coding)), range(TRIALS)), TRIALS

    trial = filterpy_trial()
    contestants = {
        "FilterPy": (lambda: [trial() for _ in range(20)], 20),
        "fixed Σ": batch(FIXED),
        "keyed": batch({"kind": "keyed"}),
        "givens, each step": batch({"kind": "givens", "period": 1}),
        "noise alone, ChaCha20": (own_noise, TRIALS),
        "noise alone, NumPy": (numpy_noise, TRIALS),
    }
    best = dict.fromkeys(contestants, np.inf)
    for _ in range(ROUNDS):
        for name, (work, trials) in contestants.items():
            best[name] = min(best[name], 1e9 * cpu_seconds(work) / (trials * STEPS))
    print(f"{'one core':<24}{'ns a step':>10}{'× FilterPy':>12}{'time ÷ fixed Σ':>16}")
    for name, each in best.items():
        faster, slower = best["FilterPy"] / each, each / best["fixed Σ"]
        print(f"{name:<24}{each:>10,.0f}{faster:>12.0f}{slower:>16.2f}")
    learning = experiment_of(scenario(FIXED, learner="bilinear", observe=20))
    seconds = cpu_seconds(partial(simulate, learning, range(1000)))
    print(f"\n1,000 trials with bilinear at N = 20: {seconds:.1f} s\n")
    return best["FilterPy"]


def whole_campaign(trials: int, workers: int) -> tuple[float, float, float]:
    """Its wall and CPU seconds, and the peak megabytes of its largest process."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "base.toml").write_text(scenario(FIXED).to_toml(), encoding="utf-8")
        (folder / "c.toml").write_text(f'scenario = "base.toml"\ntrials = {trials}\nseed = 1\n')
        line = [sys.executable, "-P", "-m", "launch", "campaign", "c.toml", f"--workers={workers}"]
        began = time.monotonic()
        line = [sys.executable, "-c", MEASURE, *line]
        cpu, peak = map(float, subprocess.check_output(line, cwd=folder).split())
        return time.monotonic() - began, cpu, peak / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true", help="also run 1,000,000 trials")
    million = parser.parse_args().million
    baseline = one_core()
    print("   trials  workers  wall, s  CPU, s  × FilterPy  largest process, MB")
    for trials, workers in [(10**5, 1), (10**5, 2), *[(10**6, 1), (10**6, 2)] * million]:
        wall, cpu, megabytes = whole_campaign(trials, workers)
        ratio = baseline * 1e-9 * trials * STEPS / cpu
        line = f"{trials:>9,}{workers:>9}{wall:>9.1f}{cpu:>8.1f}{ratio:>12.0f}{megabytes:>21.0f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
