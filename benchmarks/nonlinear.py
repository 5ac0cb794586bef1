"""A cell on the nonlinear tank, in multiples of the linear one: python benchmarks/nonlinear.py

Each is 1,000 trials of 400 steps under a bias on the commands. Times are processor time on one
core, the best of three rounds taken in turn.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import time

from sigmaloop import Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate

ATTACK = {"kind": "bias", "link": "actuator", "start": 50, "value": 0.5}

# Each cell's tables, and the most that it should cost.
CELLS = {
    "linear": ({"plant": "quadruple-tank"}, ""),
    "nonlinear": ({"plant": "quadruple-tank-nonlinear"}, 8),
    "extended filter": ({"plant": "quadruple-tank-nonlinear", "estimator": {"kind": "ekf"}}, 8),
}


def seconds(tables):
    work, began = experiment_of(Scenario(seed=0, attacks=[ATTACK], **tables)), time.process_time()
    simulate(work, range(1000))
    return time.process_time() - began


def main():
    rounds = [[seconds(tables) for tables, _ in CELLS.values()] for _ in range(3)]
    best = dict(zip(CELLS, map(min, zip(*rounds, strict=True)), strict=True))
    print(f"{'cell':<18}{'seconds':>9}{'÷ linear':>10}  aim")
    for name, each in best.items():
        print(f"{name:<18}{each:>9.2f}{each / best['linear']:>10.1f}  {CELLS[name][1]}")


if __name__ == "__main__":
    main()
