"""The bank's cost and its record: python -m benchmarks.bank speed | memory | goal [PLANTS]

`goal` judges each plant as `analyse` does, with one device stolen. It then attacks the plant in
ways that `analyse` does not try, on other seeds.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import sys
import time
import tracemalloc
import warnings

import numpy as np

from sigmaloop import InputError, Scenario
from sigmaloop.analysis.running import running
from sigmaloop.analysis.safety.banked import bank_of
from sigmaloop.analysis.safety.case import Case, unsealed
from sigmaloop.analysis.safety.judgement import judge
from sigmaloop.defender.estimators.base import Kalman
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate

STEPS, SEEDS = 300, range(1000, 1050)
INERTIAS = Scenario.load("three-inertias", {"estimator.kind": "bank", "attacks": []})
VEHICLE = {"estimator.kind": "bank", "estimator.trust": "gps", "attacker.owns": "wheel"}


def speed(trials=1000):
    """The estimators alone, on honest readings and then with a lie from step 100."""
    experiment, draw = experiment_of(INERTIAS), np.random.default_rng(0)
    model, u = experiment.model, np.zeros((trials, 1), order="F")
    readings = 0.01 * draw.normal(size=(STEPS, model.p, trials)).mT

    def seconds(estimator, readings):
        estimator.prepare(model, trials)
        prior, began = np.zeros((trials, model.n), order="F"), time.process_time()
        for y in readings:
            prior = estimator.predict(estimator.update(prior, y), u)
        return time.process_time() - began

    one, filters = Kalman(), len(bank_of(experiment).covariances)
    one.devices = bank_of(experiment).devices
    lying = readings + 0.2 * np.outer(np.arange(STEPS) >= 100, np.eye(model.p)[0])[:, None]
    work = (one, readings), (bank_of(experiment), readings), (bank_of(experiment), lying)
    alone, *banks = np.min([[seconds(*each) for each in work] for _ in range(5)], axis=0)
    for name, each in zip(("honest", "with a lie"), banks, strict=True):
        print(f"{name}: {each / (filters * alone):.2f} times its {filters} filters, run alone")


def memory():
    for steps in (500, 5000):
        tracemalloc.start()
        simulate(experiment_of(INERTIAS.replace({"steps": steps})), range(10))
        print(f"{steps} steps: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB at the peak")
        tracemalloc.stop()


def random_plant(seed):
    """Two to four states, stable or not, and three to five devices. The limits vary widely."""
    draw = np.random.default_rng(seed)
    n, p = draw.integers(2, 5), draw.integers(3, 6)
    A = draw.normal(size=(n, n))
    A *= draw.uniform(0.5, 1.15) / abs(np.linalg.eigvals(A)).max()
    plant = {
        "A": A, "B": draw.normal(size=(n, draw.integers(1, 3))), "C": draw.normal(size=(p, n)),
        "Q": draw.uniform(0.1, 1, n).tolist(), "R": (10 ** draw.uniform(-1.5, 0.5, p)).tolist(),
    }  # fmt: skip
    scenario = Scenario(
        plant=plant, steps=STEPS, estimator={"kind": "bank"}, attacker={"owns": ["s0"]},
        sensors=[{"name": f"s{each}", "outputs": [each]} for each in range(p)],
        coding={"kind": "aead", "actuator": {"kind": "aead"}},
    )  # fmt: skip
    room = draw.uniform(8, 40) * experiment_of(scenario).model.spread.state
    return scenario.replace({"safety.min": -room, "safety.max": room})


def other_attacks(scenario, name, draw):
    experiment = experiment_of(scenario)
    (output,) = next(each.outputs for each in experiment.estimator.devices if each.name == name)
    noise, steps = np.sqrt(experiment.model.R[output, output]), np.arange(STEPS)
    shapes = [size * draw.normal(size=STEPS).cumsum() for size in (0.1, 1)]
    shapes += [0.05 * steps * np.sin(pace * steps) for pace in (0.1, 0.7, 2.5)]
    shapes += [5 * np.sign(np.sin(steps**2 / 300)), 1e-2 * 1.04**steps]
    yield from ({"kind": "sequence", "values": noise * each[:, None]} for each in shapes)
    yield from ({"kind": kind, "start": 50} for kind in ("steer", "zero-alarm"))
    yield {"kind": "drop", "probability": 0.3}


def record(scenario, seed):
    case = Case(scenario)
    safe, found = judge(case).safe, running(case, [])
    passed, kept = 0, []
    for attack in other_attacks(scenario, *case.stolen, np.random.default_rng(seed)):
        attacked = scenario.replace({"attacks": [attack | {"sensors": case.stolen}]})
        results = simulate(unsealed(experiment_of(attacked)), SEEDS)
        passed += int(np.isfinite(results["unsafe_step"]).sum())
        kept.append((results["status"] == "completed") & np.isnan(results["unsafe_step"]))
    honest = simulate(unsealed(experiment_of(scenario)), range(2000, 2200))
    blamed = float(np.isfinite(honest["blamed_step"]).mean())
    return safe, passed, np.size(kept), float(np.mean(kept)), found.kept if found else 0, blamed


def goal(plants=100):
    warnings.simplefilter("ignore")
    print("safe, trials past a limit, trials, kept running, the same under analyse's worst, blamed")
    print("three-inertias", record(INERTIAS, 0))
    print("vehicle", record(Scenario.load("vehicle", VEHICLE | {"attacks": []}), 0))
    rows, seed = [], 0
    while len(rows) < int(plants):
        try:
            rows.append(record(random_plant(seed := seed + 1), seed))
        except InputError as error:
            print(f"seed {seed}: {error}")
    for verdict in (True, None, False):
        if some := [row[1:] for row in rows if row[0] is verdict]:
            passed, trials, kept, worst, blamed = np.array(some).T
            print(
                f"safe = {verdict}: {len(some)} plants; {passed.sum():.0f} of {trials.sum():.0f} "
                f"trials passed a limit; {kept.mean():.2%} kept running, and {worst.mean():.2%} "
                f"under analyse's worst ({(worst >= 0.99).sum()} plants had 99%, and the least "
                f"{worst.min():.0%}); {blamed.mean():.3%} blamed (at most {blamed.max():.1%})"
            )


if __name__ == "__main__":
    {"speed": speed, "memory": memory, "goal": goal}[sys.argv[1]](*sys.argv[2:])
