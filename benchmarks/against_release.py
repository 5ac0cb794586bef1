"""This tree's time over an earlier commit's: python benchmarks/against_release.py [COMMIT]

The two take turns, each in a process of its own, and the quickest of each one's rounds counts.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
ROUNDS = 5
STEALTHY = [{"kind": "stealthy", "start": 50}]
ROTATING = {"coding": {"kind": "givens", "period": 5}, "attacks": STEALTHY}
FIXED = {"kind": "fixed", "matrix": [[0.7, 0.5], [-0.5, 0.7]]}
PLAIN = {"coding": FIXED, "attacks": STEALTHY, "steps": 1000}
DEFENDED = {
    "coding": {"kind": "keyed"},
    "response": {"discard": True, "trip": {"alarms": 9000, "within": 9000}},
    "attacks": STEALTHY,
}
LATE = {"links": {"sensor": {"loss": 0.1, "jitter": 2}}, "attacks": STEALTHY}

# Each gives seconds. A run's own figure leaves out its start, and a campaign's time includes it.
RUN = "scenario.steps / sigmaloop.run(scenario, engine={!r}).summary['steps_per_second']"
CAMPAIGN = "timeit(lambda: sigmaloop.campaign(scenario=scenario, trials={}, workers=1), number=1)"
WORK = {
    "networked run": (ROTATING | {"steps": 2000}, RUN.format("network")),
    "local run": (ROTATING | {"steps": 3000}, RUN.format("local")),
    "local run, with a response": (DEFENDED | {"steps": 800}, RUN.format("local")),
    "plain campaign": (PLAIN, CAMPAIGN.format(100_000)),
    "campaign": (ROTATING, CAMPAIGN.format(8000)),
    "campaign, with a response": (DEFENDED, CAMPAIGN.format(1500)),
    "campaign, with late packets": (LATE, CAMPAIGN.format(800)),
}


@contextlib.contextmanager
def checked_out(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        yield folder


def environment_for(tree):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return environment


def seconds(tree, tables, expression):
    program = (
        "import sigmaloop; from timeit import timeit\n"
        f"scenario = sigmaloop.Scenario(plant='miao', seed=1, **{tables!r})\n"
        f"print({expression})"
    )
    environment = environment_for(tree) | {"OPENBLAS_NUM_THREADS": "1"}
    return float(subprocess.check_output([sys.executable, "-P", "-c", program], env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="74c8919")
    commit = parser.parse_args().commit
    with checked_out(commit) as earlier:
        print(f"{'':30}{commit:>10}{'now':>8}{'ratio':>8}")
        for name, work in WORK.items():
            rounds = [[seconds(tree, *work) for tree in (earlier, ROOT)] for _ in range(ROUNDS)]
            then, now = map(min, zip(*rounds, strict=True))
            print(f"{name:30}{then:9.2f}s{now:7.2f}s{now / then:8.2f}", flush=True)


if __name__ == "__main__":
    main()
