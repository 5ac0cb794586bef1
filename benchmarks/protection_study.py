"""Does any attack pass the limits before the trip?

    python benchmarks/protection_study.py [--trials 500] [--codes modular keyed aead]

Both links carry 16 bits in words of 32 under one code. The loop discards, and trips by the rule
that `analyse` recommends. χ² is at 10⁻⁴ a step, and the limits are ten times the normal size.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import argparse
import multiprocessing
import tomllib
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from sigmaloop import InputError, Scenario
from sigmaloop.analysis.trips.protection import protection
from sigmaloop.plant.built_in import PLANTS
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from sigmaloop.spec.units import link_noise

START, STEPS = 30, 130
CAMPAIGNS = Path(__file__).parents[1] / "examples" / "campaigns"


def defended(base, code):
    """The scenario with words, that code and the recommended rule; and that recommendation."""
    spread = experiment_of(base).model.spread
    sizes = {
        "sensor": 2 * spread.output_peak + 30 * spread.output,
        "actuator": 2 * spread.command_peak + 30 * spread.command,
    }
    changes = {"detector.false_alarm_rate": 1e-4}
    changes["coding"] = {"kind": code, "units": "noise"}
    changes["coding"]["actuator"] = dict(changes["coding"])
    for link, size in sizes.items():
        keys = {"bits": 16, "word": 32, "range": np.column_stack([-size, size])}
        changes |= {f"links.{link}.{key}": value for key, value in keys.items()}
    scenario = base.replace(changes)
    found = protection(scenario)
    return scenario.replace(found.settings or {"response.discard": True}), found


def every_attack(scenario, rule):
    model, attacks = experiment_of(scenario).model, {}
    for link in ("sensor", "actuator"):
        noise = link_noise(model, link)
        on_link = {
            "blanking": {"kind": "scale"},
            "doubling": {"kind": "scale", "factor": 2},
            "replay": {"kind": "replay"},
            "ramp": {"kind": "ramp"},
            "shorten": {"kind": "shorten"},
            "steer": {"kind": "steer"},
            "silence": {"kind": "drop"},
            "drops": {"kind": "drop", "probability": 0.05},
            "pattern": {
                "kind": "drop",
                "burst": max(rule["alarms"] - 1, 1),
                "every": rule["within"],
            },
            "pulse": {"kind": "sequence", "values": [20 * noise]},
            **{f"bias {size}": {"kind": "bias", "value": size * noise} for size in (0.3, 2, 5)},
        }
        attacks |= {f"{link} {name}": [keys | {"link": link}] for name, keys in on_link.items()}
    stealthy = {"kind": "stealthy", "units": "noise", "bound": 0.2}
    for learner in ("none", "control-leak"):
        attacks[f"stealthy, {learner}"] = [stealthy | {"learner": learner}]
    for kind in ("innovation", "zero-alarm", "zero-dynamics"):
        attacks[kind] = [{"kind": kind}]
    attacks["covert"] = [{"kind": "covert", "input": link_noise(model, "actuator")}]
    attacks["keep-alive"] = [{"kind": "drop"}, {"kind": "keep-alive"}]
    return {name: [each | {"start": START} for each in keys] for name, keys in attacks.items()}


def unsafe_trials(scenario, seeds):
    results = simulate(experiment_of(scenario), seeds)
    return int(np.isfinite(results["unsafe_step"]).sum())


def plant_row(job, trials):
    code, plant = job
    scenario, found = defended(Scenario(plant=plant, steps=STEPS, seed=0), code)
    rule, unsafe, total = found.settings["response.trip"], Counter(), 0
    for name, attacks in every_attack(scenario, rule).items():
        try:
            attacked = scenario.replace({"attacks": attacks})
        except InputError:  # the plant has no zero
            continue
        unsafe[name] = unsafe_trials(attacked, range(total, total + trials))
        total += trials
    worst = ", ".join(f"{name} {count}" for name, count in (+unsafe).most_common(3))
    words = f"{rule['alarms']} in {rule['within']}"
    return f"{code:8}{plant:24}{words:10}{unsafe.total():6} of {total:,}  {worst}"


def gap_row(job, trials):
    code, gap = job
    file = tomllib.loads((CAMPAIGNS / "keyed-gaps.toml").read_text(encoding="utf-8"))
    keys = {"steps": file["set"]["steps"], "seed": 0}
    for table, value in file["cases"]["gap"][gap].items():
        keys |= (
            {f"{table}.{k}": v for k, v in value.items()} if table == "plant" else {table: value}
        )
    scenario, found = defended(Scenario.load(CAMPAIGNS / "base.toml", keys), code)
    rule = (found.settings or {}).get("response.trip")
    words = f"{rule['alarms']} in {rule['within']}" if rule else "no rule"
    spurious = f"spurious trips in {found.spurious_share or 0:.2%} of runs"
    unsafe = unsafe_trials(scenario, range(2 * trials))
    return f"{code:8}{gap:24}{words:10}{unsafe:6} of {2 * trials:,}  {spurious}"


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--trials", type=int, default=500, help="for each plant and attack")
    options.add_argument("--codes", nargs="+", default=["modular", "keyed", "aead"])
    chosen = options.parse_args()
    gaps = tomllib.loads((CAMPAIGNS / "keyed-gaps.toml").read_text(encoding="utf-8"))["cases"][
        "gap"
    ]
    print(f"{'code':8}{'':24}{'rule':10}unsafe before the trip")
    with multiprocessing.Pool() as pool:
        for row, names in ((plant_row, PLANTS), (gap_row, gaps)):
            jobs = [(code, name) for code in chosen.codes for name in names]
            for line in pool.imap(partial(row, trials=chosen.trials), jobs):
                print(line, flush=True)


if __name__ == "__main__":
    main()
