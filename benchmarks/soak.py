"""A bounded soak on loopback: killed nodes, a long run and hostile packets. It stops by itself.

python -m benchmarks.soak [--short] [--part kills|long|hostile] [--steps N]
"""

import argparse
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import launch
from launch.reports.writing import write_report
from protocol.messages import ROLES
from tests import hostile
from tests.rings import is_gone, node_processes, nodes_but_the_attacker
from tests.support import paper_scenario, rows_written, signal, started, wait_until

FLAT = 2.0  # megabytes of growth that still count as flat
WORDS = {"bits": 14, "range": [-200, 200], "word": 16}
# Refused packets raise no alarm here, so a response must leave the genuine ones alone.
WATCHFUL = {"detector": {"false_alarm_rate": 1e-3, "alarm_on_rejected": False}}
DEFENCES = {
    "givens": {"coding": {"kind": "givens", "period": 5}},
    "keyed-rollback": WATCHFUL | {"coding": {"kind": "keyed"}, "response": {"rollback": 10}},
    "aead-discard": WATCHFUL | {"coding": {"kind": "aead"}, "response": {"discard": True}},
    "modular-trip": WATCHFUL
    | {
        "links": {"sensor": WORDS, "actuator": WORDS},
        "coding": {"kind": "modular", "actuator": {"kind": "modular"}},
        "response": {"discard": True, "trip": {"alarms": 8, "within": 10}},
        "actuator": {"watchdog": 3},
    },
}


def killed_nodes(folder, runs, choose):
    """Two at a time. A run's folder is checked while the next ones start."""
    scenarios = [folder / f"{name}.toml" for name in DEFENCES]
    for file, tables in zip(scenarios, DEFENCES.values(), strict=True):
        file.write_text(paper_scenario(steps=10**7, **tables).to_toml())
    plans = [
        (choose.choice(scenarios), choose.choice(ROLES), choose.uniform(-1, 1), folder / str(index))
        for index in range(runs)
    ]
    faults, slowest, running = Counter(), 0.0, 0
    with ThreadPoolExecutor(2) as pool:
        for out, found, seconds in pool.map(lambda plan: kill_one(*plan), plans):
            faults.update(found | {"unreadable folders": int(not opens_whole(out))})
            slowest, running = max(slowest, seconds), running + (rows_written(out) > 0)
            shutil.rmtree(out)
    print(
        f"{runs:,} kills, {running:,} of them after the first row: {describe(faults)}; "
        f"the slowest ended {slowest:.1f} s after its kill"
    )
    return not faults.total()


def kill_one(scenario, victim, moment, out):
    """A positive `moment` is in seconds from the first row, and a negative one is in start-up."""
    with started("run", scenario, "--out", out) as run:
        nodes = wait_until(lambda: len(found := node_processes(run)) == 6 and found)
        if moment > 0:
            wait_until(lambda: rows_written(out) > 0)
        time.sleep(moment / 2 if moment > 0 else -2.5 * moment)
        nodes[victim].kill()
        killed = time.monotonic()
        while run.poll() is None and time.monotonic() < killed + 20:
            time.sleep(0.01)
        seconds = time.monotonic() - killed
        faults = {
            "hangs": int(run.poll() is None),
            "leftover processes": sum(not is_gone(node) for node in nodes.values()),
        }
        run.kill()
        faults["wrong verdicts"] = int(run.wait() != 1 or victim not in run.stderr.read())
    return out, faults, seconds


def opens_whole(folder):
    try:
        result = launch.RunResult.open(folder)
        if folder.name.endswith("0"):  # a report takes as long as a run
            write_report(folder, parquet=False)
    except ValueError:
        return False
    return list(result.trace.get("step", [])) == list(range(result.summary["steps"]))


def long_run(folder, steps):
    out, samples = folder / "long", []
    options = ["--set", f"steps={steps}", "--set", "coding.period=5", "--set", "attacks.0.stop=999"]
    with started("run", "miao", "--out", out, "--seed", 1, *options) as run:
        wait_until(lambda: rows_written(out) > 0)
        nodes, deadline = node_processes(run), time.monotonic() + 60 + steps / 30
        while run.poll() is None and time.monotonic() < deadline:
            samples.append(megabytes(nodes))
            time.sleep(0.2)
    summary = launch.RunResult.open(out).summary
    growth, peak = growth_and_peak(samples)
    print(
        f"{summary['steps']:,} steps, {summary['status']}: the largest node took {peak:.0f} MB, "
        f"and none grew by more than {growth:.1f} MB after the first tenth"
    )
    return summary["status"] == "completed" and rows_written(out) == steps and growth < FLAT


def hostile_packets(folder, count):
    share = count // len(DEFENCES)
    passed = [pestered_ring(folder / name, name, share) for name in DEFENCES]
    return all(passed)


def pestered_ring(folder, defence, count):
    scenario = paper_scenario(steps=count // 50, **DEFENCES[defence])
    samples = []
    with nodes_but_the_attacker(scenario, folder) as (processes, bundle):
        nodes = {role: psutil.Process(each.pid) for role, each in processes.items()}
        sent = hostile.pester(bundle, 25, lambda: samples.append(megabytes(nodes)))
        crashes = sum(process.wait(60) != 0 for process in processes.values())
    pestered = launch.RunResult.open(folder / "run")
    clean = launch.run(scenario, folder / "clean", engine="local")
    counted = pestered.summary["rejected"] + pestered.summary["rejected_commands"]
    same = np.array_equal(signal(pestered.trace, "xhat"), signal(clean.trace, "xhat"))
    growth, _ = growth_and_peak(samples)
    print(
        f"{defence}: {count:,} hostile messages, of {sent:,} frames and packets: "
        f"{counted:,} counted, {crashes} crashes, "
        f"the estimate {'unchanged' if same else 'CHANGED'}, "
        f"and no node grew by more than {growth:.1f} MB"
    )
    return counted == sent and not crashes and same


def megabytes(nodes):
    try:
        sizes = [node.memory_info().rss / 1e6 for node in nodes.values()]
    except psutil.Error:
        return None
    return sizes if all(sizes) else None


def growth_and_peak(samples):
    sizes = np.array([each for each in samples if each])
    early = sizes[: max(3, len(sizes) // 10)].max(axis=0)
    return (sizes.max(axis=0) - early).max(), sizes.max()


def describe(faults):
    return ", ".join(f"{count} {name}" for name, count in faults.items())


def main():
    options = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    options.add_argument("--short", action="store_true", help="a small share of each part")
    options.add_argument("--part", choices=["kills", "long", "hostile"], help="only this one")
    options.add_argument("--steps", type=int, help="of the long run")
    options.add_argument("--seed", type=int, default=0, help="picks the victims and the times")
    arguments = options.parse_args()
    kills, steps, messages = (4, 10_000, 4_000) if arguments.short else (1000, 10**6, 10**6)
    with tempfile.TemporaryDirectory() as name:
        parts = {
            "kills": lambda: killed_nodes(Path(name), kills, random.Random(arguments.seed)),
            "long": lambda: long_run(Path(name), arguments.steps or steps),
            "hostile": lambda: hostile_packets(Path(name), messages),
        }
        passed = [run() for part, run in parts.items() if arguments.part in (None, part)]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
