"""A bounded soak on loopback: killed nodes, a long run and hostile packets. It stops by itself.

python -m benchmarks.soak [--short]
"""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

import launch
from protocol.messages import ROLES
from tests import hostile
from tests.rings import is_gone, node_processes, nodes_but_the_attacker
from tests.support import command, paper_scenario, rows_written, signal, started, wait_until

FLAT = 2.0  # megabytes of growth that still count as flat


def killed_nodes(folder, runs, choose):
    """The time of the kill is counted from when the process exists, so start-up is covered too."""
    faults, slowest = Counter(), 0.0
    for index in range(runs):
        out, victim = folder / f"kill-{index}", choose.choice(ROLES)
        with started("run", "miao", "--set", "steps=10000000", "--out", out) as run:
            nodes = wait_until(lambda run=run: len(found := node_processes(run)) == 6 and found)
            time.sleep(choose.uniform(0, 2.5))
            nodes[victim].kill()
            killed = time.monotonic()
            while run.poll() is None and time.monotonic() < killed + 20:
                time.sleep(0.01)
            slowest = max(slowest, time.monotonic() - killed)
            faults["hangs"] += run.poll() is None
            faults["leftover processes"] += sum(not is_gone(node) for node in nodes.values())
            run.kill()
            faults["wrong verdicts"] += run.wait() != 1 or victim not in run.stderr.read()
        faults["unreadable folders"] += not opens_whole(out)
    print(f"{runs} kills: {describe(faults)}; the slowest ended {slowest:.1f} s after its kill")
    return not faults.total()


def opens_whole(folder):
    result = launch.RunResult.open(folder)
    whole = list(result.trace.get("step", [])) == list(range(result.summary["steps"]))
    return whole and command("report", folder).returncode == 0


def long_run(folder, steps):
    out, samples = folder / "long", []
    options = ["--set", f"steps={steps}", "--set", "coding.period=5", "--set", "attacks.0.stop=999"]
    with started("run", "miao", "--out", out, "--seed", 1, *options) as run:
        wait_until(lambda: rows_written(out) > 0)
        nodes, deadline = node_processes(run), time.monotonic() + 60 + steps / 100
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
    scenario = paper_scenario(steps=count // 50, coding={"kind": "givens", "period": 5})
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
        f"{sent:,} hostile frames and packets: {counted:,} counted, {crashes} crashes, "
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
    options.add_argument("--short", action="store_true", help="a twentieth of each part")
    options.add_argument("--seed", type=int, default=0, help="picks the victims and the times")
    arguments = options.parse_args()
    share = 20 if arguments.short else 1
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        passed = [
            killed_nodes(folder, 100 // share, random.Random(arguments.seed)),
            long_run(folder, 10**6 // share),
            hostile_packets(folder, 10**5 // share),
        ]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
