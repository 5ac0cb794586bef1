"""Does `analyse` ever clear a plant that can be harmed unseen?

    python benchmarks/threat_study.py [--plants 200] [--attacks 100] [--first 0]

It draws plants, codes, set-points, limits, detectors and link faults. Where the verdict is that
the plant is not vulnerable, a random search looks for an attack that gets through. The search
shares nothing with the verdict's: it finds sizes by bisection, and reads a campaign's results.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import argparse
import multiprocessing
from collections import Counter
from functools import partial

import numpy as np

from sigmaloop import InputError, Scenario
from sigmaloop.analysis.threats.search import search
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate

STEPS = 120
SCREENING, CONFIRMING = range(5000, 5030), range(6000, 6400)
CODES = [
    {"kind": "none"},
    {"kind": "givens"},
    {"kind": "givens", "period": 1},
    {"kind": "givens", "period": 4},
    {"kind": "keyed", "mask": 0.05},
    {"kind": "keyed"},
    {"kind": "aead"},
]
SENSOR_ODDS = [0.07, 0.07, 0.13, 0.06, 0.07, 0.35, 0.25]
ACTUATOR_ODDS = [0.4, 0.05, 0.1, 0, 0.05, 0.2, 0.2]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_scenario(rng):
    while True:
        try:
            return _draw_scenario(rng)
        except InputError:  # no filter or no controller exists for it
            continue


def _draw_scenario(rng):
    n = int(rng.integers(1, 5))
    m, p = int(rng.integers(1, min(n, 2) + 1)), int(rng.integers(1, min(n + 1, 3) + 1))
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(p, n))
    A *= rng.choice([0.5, 0.8, 0.95, 0.995, 1.0, 1.05]) / np.abs(np.linalg.eigvals(A)).max()
    Q, R = ([log_uniform(rng, 0.03, 3) for _ in range(size)] for size in (n, p))
    coding, actuator = (
        CODES[rng.choice(len(CODES), p=odds)] | {"units": str(rng.choice(["signal", "noise"]))}
        for odds in (SENSOR_ODDS, ACTUATOR_ODDS)
    )
    tables = {
        "plant": {"A": A, "B": B, "C": C, "Q": Q, "R": R},
        "coding": coding | {"actuator": actuator},
        "detector": {
            "kind": str(
                rng.choice(["chi2", "windowed", "cusum", "two-sided"], p=[0.7, *[0.1] * 3])
            ),
            "false_alarm_rate": float(rng.choice([1e-2, 1e-3, 1e-4])),
        },
        "links": {"sensor": {"loss": 0.05}} if rng.random() < 0.1 else {},
    }
    if rng.random() < 0.4:
        rest = np.linalg.svd(np.hstack([A - np.eye(n), B]))[2][-1, :n]
        tables["controller"] = {"setpoint": C @ rest * log_uniform(rng, 10, 3000)}
    model = experiment_of(scenario := Scenario(steps=STEPS, seed=0, **tables)).model
    if rng.random() < 0.4:
        return scenario
    room = model.spread.state * log_uniform(rng, 6, 60) * rng.uniform(1, 2, (2, n))
    limits = {"min": model.x_target - room[0], "max": model.x_target + room[1]}
    return scenario.replace({"safety": limits})


def random_attack(rng, model):
    """A function from a size, where 1 is about the noise, to the tables of one attack."""
    link = str(rng.choice(["sensor", "actuator"]))
    noise = np.sqrt(np.diag(model.S)) if link == "sensor" else model.spread.command
    vector = noise * rng.normal(size=len(noise)) * (rng.random(len(noise)) < 0.8)
    length = int(log_uniform(rng, 2, STEPS))
    timing = {"start": STEPS - length}
    if rng.random() < 0.3 and timing["start"] > 4:
        timing["learner"] = str(rng.choice(["control-leak", "control-leak", "likelihood"]))
        timing["observe"] = min(timing["start"], 30)
    steps, state = np.arange(length)[:, None], int(rng.integers(model.n))
    wave = np.cos(
        rng.choice([0, np.pi, rng.uniform(0, np.pi)]) * steps + rng.normal(size=len(noise))
    )
    wave *= ((steps + 1) / length) ** rng.choice([0, 1, 2, 8])
    push = model.spread.command * rng.normal(size=model.m)
    way, effort = rng.choice([-1, 1]), log_uniform(rng, 1e-6, 10)
    both = str(rng.choice([link, "both"]))
    kinds = {
        "bias": lambda size: {"link": link, "value": size * vector},
        "ramp": lambda size: {"link": link, "slope": 3 * size * vector / length},
        "sequence": lambda size: {"link": link, "values": 3 * size * vector * wave},
        "scale": lambda size: {"link": link, "factor": 1 + way * min(size / 3, 1)},
        "shorten": lambda size: {"link": link, "slope": way * 3 * size * noise.max() / length},
        "drop": lambda size: {"link": link, "probability": min(size / 5, 1)},
        "replay": lambda size: {"link": link},
        "innovation": lambda size: {},
        "stealthy": lambda size: {"bound": size / 4, "units": "noise"},
        "zero-dynamics": lambda size: {"bound": size * float(np.sqrt(model.S[0, 0])) / 4},
        "covert": lambda size: {"input": size * push},
        "zero-alarm": lambda size: {
            "state": state, "level": size, "direction": "up" if way > 0 else "down",
        },
        "steer": lambda size: {
            "link": both, "state": state, "effort": effort,
            "distance": way * 5 * size * model.spread.state[state],
        },
    }  # fmt: skip
    kind = str(rng.choice([*kinds, "sequence", "steer"]))
    extra = {"kind": "bias", "link": "actuator", "start": timing["start"]}
    pushed = rng.random() < 0.2
    return lambda size: (
        [{"kind": kind, **timing, **kinds[kind](size)}] + [extra | {"value": size * push}] * pushed
    )


def outcome(scenario, attacks, seeds):
    """The share of trials that pass a limit unseen, and the share that pass one at all."""
    try:
        results = simulate(experiment_of(scenario.replace({"attacks": attacks})), seeds)
    except InputError:
        return 0.0, 1.0
    unsafe = ~np.isnan(results["unsafe_step"]) & np.isnan(results["baseline_unsafe_step"])
    alarmed = results["attack_start"] + results["detection_delay"] <= results["unsafe_step"]
    unseen = (results["alarms"] <= results["baseline_alarms"]) | ~alarmed
    return float((unsafe & unseen).mean()), float(unsafe.mean())


def best_attack(scenario, rng, budget):
    """Each idea's size is bisected towards the least that passes a limit, where it is quietest."""
    model, best = experiment_of(scenario).model, (0.0, [])
    while budget > 0:
        sized, size, factor = random_attack(rng, model), log_uniform(rng, 1, 30), 4.0
        for _ in range(4):
            share, unsafe = outcome(scenario, sized(size), SCREENING)
            best, budget = max(best, (share, sized(size)), key=lambda each: each[0]), budget - 1
            size, factor = size * factor ** (1 if unsafe < 0.6 else -1), factor**0.6
    return (outcome(scenario, best[1], CONFIRMING)[0], best[1]) if best[0] else best


def study(number, budget):
    rng = np.random.default_rng([12, number])
    scenario = random_scenario(rng)
    found = search(scenario)
    if found.threats or found.harms_itself:
        return number, "vulnerable", ""
    share, attacks = best_attack(scenario, rng, budget)
    ours = f"analyse's best {found.likeliest.unseen:.0%} ({found.likeliest.name})"
    with np.printoptions(threshold=4, precision=3):
        details = " ".join(f"{share:.1%} by {attacks}; {ours}".split())
    return number, "MISSED" if share >= 0.1 else "cleared", details if share else ""


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--plants", type=int, default=200)
    options.add_argument("--attacks", type=int, default=100, help="tried on each cleared plant")
    options.add_argument("--first", type=int, default=0, help="the first plant's number")
    chosen, counts = options.parse_args(), Counter()
    numbers = range(chosen.first, chosen.first + chosen.plants)
    with multiprocessing.Pool() as pool:
        for number, verdict, details in pool.imap(partial(study, budget=chosen.attacks), numbers):
            counts[verdict] += 1
            print(number, verdict, details, flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main()
