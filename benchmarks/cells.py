"""The slow cells of a campaign, in multiples of a plain one: python benchmarks/cells.py

Each has 400 steps, and all but the tanks are the paper's plant under the stealthy attack.
Times are processor time on one core, the best of several rounds taken in turn.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import argparse
import time

from sigmaloop import Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate

FIXED = {"kind": "fixed", "matrix": [[0.7, 0.5], [-0.5, 0.7]]}
STEALTHY = {"kind": "stealthy", "start": 50}


def learning(learner, period):
    attack = STEALTHY | {"learner": learner, "observe": 20}
    return {"coding": {"kind": "givens", "period": period}, "attacks": [attack]}


WORDS = {"sensor": {"bits": 16, "range": [-100, 100], "word": 32}}
PUSH = {"kind": "bias", "link": "actuator", "start": 50, "value": 0.5}
TANKS = {"plant": "quadruple-tank-nonlinear", "coding": {}, "attacks": [PUSH]}

# Each cell's tables, and the most that it should cost.
CELLS = {
    "plain": ({}, ""),
    "loss": ({"links": {"sensor": {"loss": 0.1}}}, "6"),
    "control-leak": (learning("control-leak", 5), "15"),
    "bilinear": (learning("bilinear", 20), "300"),
    "keyed": ({"coding": {"kind": "keyed"}}, ""),
    "modular": ({"coding": {"kind": "modular"}, "links": WORDS}, "5 times keyed"),
    "discard": ({"coding": {"kind": "keyed"}, "response": {"discard": True}}, "4"),
    "linear tanks": ({**TANKS, "plant": "quadruple-tank"}, ""),
    "nonlinear tanks": (TANKS, "8 times linear tanks"),
    "ekf": ({**TANKS, "estimator": {"kind": "ekf"}}, "8 times linear tanks"),
}


def experiment(name):
    plain = {"plant": "miao", "steps": 400, "seed": 0, "coding": FIXED, "attacks": [STEALTHY]}
    return experiment_of(Scenario(**plain | CELLS[name][0]))


def seconds(name, trials):
    work, began = experiment(name), time.process_time()
    simulate(work, range(trials))
    return time.process_time() - began


def main():
    options = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    options.add_argument("cells", nargs="*", default=list(CELLS), help=f"of {', '.join(CELLS)}")
    options.add_argument("--trials", type=int, default=1000)
    options.add_argument("--rounds", type=int, default=3)
    arguments = options.parse_args()
    names = list(dict.fromkeys(["plain", *arguments.cells]))
    rounds = [[seconds(name, arguments.trials) for name in names] for _ in range(arguments.rounds)]
    best = dict(zip(names, map(min, zip(*rounds, strict=True)), strict=True))
    print(f"{'cell':<16}{'seconds':>9}{'÷ plain':>9}  aim")
    for name, each in best.items():
        print(f"{name:<16}{each:>9.3f}{each / best['plain']:>9.1f}  {CELLS[name][1]}")


if __name__ == "__main__":
    main()
