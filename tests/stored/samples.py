"""Writes a release's samples: python -m tests.stored.samples FOLDER

Run it once, on the released commit. It writes only what earlier releases' folders lack, so put the
next release's features in `NEWEST`. Link keys and the session are zeros in the stored bundles.
"""

import contextlib
import json
import re
import shutil
import sys
from pathlib import Path

import msgpack
import tomli_w

import launch
from launch.provisioning import default_addresses, provision
from protocol import bundle as bundles
from sigmaloop import Scenario
from tests.rings import memory_ring, telemetry_of
from tests.support import SIGMA_3, paper_scenario

RELEASES = [Path(__file__).parent / name for name in ("format-1", "74c8919")]  # oldest first
EXAMPLES = Path(__file__).parents[2] / "examples"
FAULTS = {"loss": 0.15, "burst": 2, "jitter": 1, "duplication": 0.1, "reordering": 0.1}
STEALTHY = {"kind": "stealthy", "start": 20}

# Each runs a little past the start of its attack.
BUILT_IN_STEPS = {
    "miao": 70,
    "mo-sinopoli": 30,
    "quadruple-tank": 110,
    "quadruple-tank-nmp": 60,
    "batch-reactor": 110,
    "cart-pendulum": 110,
    "grid-39": 95,
}
CODES = {
    "none": {},
    "fixed": {"matrix": SIGMA_3, "actuator": {"kind": "fixed", "matrix": 2.0}},
    "designed": {},
    "givens": {"period": 7, "actuator": {"kind": "givens"}},
    "keyed": {"actuator": {"kind": "keyed"}},
    "aead": {"actuator": {"kind": "aead"}},
}
ATTACKS = [
    {"kind": "bias", "link": "both"},
    {"kind": "ramp", "channels": [1]},
    {"kind": "scale", "factor": 0.5},
    {"kind": "replay", "record": 4},
    {"kind": "drop", "probability": 0.5, "link": "both"},
    {"kind": "innovation"},
    {"kind": "covert"},
    {"kind": "sequence", "values": [[1, 2]], "then": "hold", "trigger_above": 0.0},
    {"kind": "stealthy", "channels": [1]},
]
TABLES = {
    **{
        f"code-{kind}": {"coding": {"kind": kind, **keys}, "attacks": [STEALTHY]}
        for kind, keys in CODES.items()
    },
    **{
        f"learner-{kind}": {
            "coding": {"kind": "givens", "period": 15},
            "attacks": [STEALTHY | {"learner": kind, "start": 12}],
        }
        for kind in ("bilinear", "likelihood", "control-leak", "oracle")
    },
    "attacks": {
        "steps": 60,
        "plant": "mo-sinopoli",
        "attacks": [
            each | {"start": 5 + 6 * index, "duration": 5} for index, each in enumerate(ATTACKS)
        ],
    },
    "detectors": {
        "detector": {
            "also": [{"kind": kind} for kind in ("windowed", "two-sided", "cusum", "observer")]
        },
        "links": {"sensor": {"loss": 0.2}},
        "attacks": [{"kind": "bias", "start": 25}],
    },
    "faults": {
        "coding": {"kind": "keyed", "actuator": {"kind": "aead"}},
        "links": {"sensor": FAULTS | {"float32": True}, "actuator": FAULTS},
        "actuator": {"on_missing": "zero"},
        "detector": {"also": [{"kind": "cusum"}]},
        "attacks": [{"kind": "bias", "link": "both", "start": 25, "duration": 3}],
    },
    "own-design": {
        "plant": {"name": "miao", "x0": [3, -2]},
        "estimator": {"K": [[0.3326, 0.0397], [0.1774, 0.098]], "x0": [1, 1]},
        "controller": {"L": [[-0.5, -0.4]], "setpoint": [1, 2], "watermark": 0.1},
        "actuator": {"min": -2, "max": 2, "gate": 1.0, "acknowledged": False},
        "links": {"sensor": {"loss": 0.2}, "actuator": {"loss": 0.2}},
    },
    "no-input": {
        "plant": {"A": [[1, 0.1], [0, 0.9]], "C": [[1, 0], [0, 1]]},
        "attacks": [STEALTHY],
    },
    "diverged": {
        "plant": {"A": 3.0, "B": 1.0, "C": 1.0},
        "attacks": [{"kind": "drop", "link": "actuator", "start": 5}],
    },
}
WORDS = {"bits": 16, "range": [-100, 100], "word": 32}
MODULAR = {"kind": "modular", "actuator": {"kind": "modular"}}
RESPONSE = {"discard": True, "trip": {"alarms": 3, "within": 10}}
BURST = {"kind": "bias", "start": 12, "duration": 3, "value": 30.0}
NEWEST_BUILT_IN_STEPS = {
    "quadruple-tank-nonlinear": 110,
    "quadruple-tank-nmp-nonlinear": 60,
    "cart-pendulum-nonlinear": 125,
    "ricker-reactor": 60,
}
NEWEST = {
    "response": {
        "coding": {"kind": "keyed", "actuator": {"kind": "aead"}},
        "response": RESPONSE,
        "actuator": {"watchdog": 2},
        "safety": {"min": [-50, -60], "max": 50},
        "attacks": [{"kind": "bias", "start": 25, "value": 30.0}],
    },
    "rollback-of-late-packets": {
        "steps": 60,
        "response": {"discard": True, "rollback": 4},
        "links": {"sensor": FAULTS},
        "detector": {"also": [{"kind": "windowed"}]},
        "attacks": [BURST],
        "events": [{"start": 25, "stop": 27, "state": [0, 40]}],
    },
    "modular": {
        "coding": MODULAR,
        "links": {"sensor": WORDS, "actuator": WORDS},
        "response": {"discard": True},
        "attacks": [BURST | {"link": "both"}],
    },
    "converters": {
        "coding": {"kind": "keyed", "units": "noise", "actuator": {"kind": "aead"}},
        "links": {"sensor": WORDS, "actuator": WORDS | {"bits": 12, "word": 16}},
        "attacks": [BURST],
    },
    "planned-attacks": {
        "steps": 60,
        "controller": {"setpoint": [1, 2]},
        "actuator": {"watchdog": 5},
        "attacks": [
            {"kind": "zero-alarm", "start": 5, "stop": 15, "state": 1},
            {"kind": "steer", "start": 20, "stop": 30, "distance": 2.0},
            {"kind": "shorten", "start": 35, "stop": 40},
            {"kind": "drop", "link": "actuator", "start": 45, "burst": 2, "every": 4},
            {"kind": "keep-alive", "start": 50},
        ],
    },
    "extended-filter": {
        "plant": {"name": "cart-pendulum-nonlinear"},
        "estimator": {"kind": "ekf"},
        "links": {"sensor": {"loss": 0.1}},
        "events": [{"start": 10, "setpoint": [0.5, 0]}],
    },
    "controller-and-wrong-model": {
        "plant": {"name": "quadruple-tank", "truth": {"error": 0.05}},
        "controller": {"integral_weight": 0.1},
        "actuator": {"min": -3, "max": 3},
        "events": [{"start": 10, "setpoint": [1, 1]}, {"start": 20, "input": [0.5, 0]}],
    },
}
HALF_FINISHED = {
    "scenario": "miao",
    "trials": 20,
    "seed": 5,
    "set": {
        "steps": 60,
        "coding": MODULAR,
        "links": {"sensor": WORDS, "actuator": WORDS},
        "response": RESPONSE,
        "attacks": [{"kind": "bias", "start": 30}],
    },
    "sweep": {"links.sensor.loss": [0, 0.1], "response.rollback": [0, 3]},
}


def scenarios():
    """Those of every release, which between them use every built-in kind."""
    for name, steps in BUILT_IN_STEPS.items():
        yield name, Scenario.load(name, {"steps": steps, "seed": 1})
    for name, tables in TABLES.items():
        yield name, paper_scenario(**{"steps": 40, **tables})
    plugins = sorted((EXAMPLES / "plugins").glob("*.py"))
    example = EXAMPLES / "plugins" / "scenario.toml"
    yield "plug-ins", Scenario.load(example, {"steps": 60}, plugins=plugins)
    yield from newest_scenarios()


def newest_scenarios():
    for name, steps in NEWEST_BUILT_IN_STEPS.items():
        yield name, Scenario.load(name, {"steps": steps, "seed": 1})
    for name, tables in NEWEST.items():
        yield name, paper_scenario(**{"steps": 40, **tables})


def write_run(scenario, folder):
    launch.run(scenario, folder, engine="local")
    provisioned = provision(scenario, default_addresses(), curve=False)
    lines = [without_fresh_keys(bundles.to_json(each)) for each in provisioned.values()]
    (folder / "bundles.jsonl").write_text("\n".join(lines) + "\n")


def without_fresh_keys(text):
    fresh = r'((?:link_key|session)": \{"\$hex": ")(\w+)'
    return re.sub(fresh, lambda found: found[1] + "0" * len(found[2]), text)


def write_half_finished(folder):
    def stop_half_way(done, total):
        if 2 * done >= total:
            raise KeyboardInterrupt

    file = folder / "half-finished.toml"
    file.write_text(tomli_w.dumps(HALF_FINISHED))
    with contextlib.suppress(KeyboardInterrupt):
        launch.campaign(file, folder / "half-finished", workers=1, progress=stop_half_way)
    whole = launch.campaign(file, folder / "whole", workers=1).folder
    for name in ("trials.csv", "cells.csv"):
        shutil.copy(whole / name, folder / f"half-finished.{name}")
    shutil.rmtree(whole)


def write_data_set(folder):
    """A finished campaign, and what `export` makes of it."""
    file = folder / "campaign.toml"
    file.write_text(tomli_w.dumps(HALF_FINISHED | {"trials": 5, "sweep": {"steps": [35, 40]}}))
    launch.campaign(file, folder / "campaign", workers=1).export(folder / "data-set", trials=2)
    (folder / "campaign" / "report.html").unlink()
    shutil.rmtree(folder / "campaign" / "figures")


def main(folder):
    for name, scenario in newest_scenarios():
        write_run(scenario, folder / "runs" / name)
        if name == "response":
            frames = [msgpack.unpackb(each) for each in telemetry_of(memory_ring(scenario))]
            zeroed = [msgpack.packb([*each[:2], bytes(8), *each[3:]]).hex() for each in frames]
            (folder / "runs" / name / "telemetry.json").write_text(json.dumps(zeroed, indent=0))
    write_half_finished(folder)
    write_data_set(folder)
    for lock in folder.rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
