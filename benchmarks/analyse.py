"""The wall time of `sigmaloop analyse`, over an earlier commit's: python -m benchmarks.analyse

The two take turns, from the start of a process to its end, and the quickest round of each counts.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import linalg

from benchmarks.against_release import ROOT, checked_out, environment_for
from sigmaloop.scenario.files import built_in_scenarios

STATES = 270


def flexible(rng):
    """Lightly damped vibrations and three rigid-body modes, as in a space structure."""
    blocks = [[[0, 1], [0, 0]]] * 3
    blocks += [[[0, w], [-w, -0.01 * w]] for w in np.geomspace(0.6, 60, STATES // 2 - 3)]
    A = linalg.expm(0.02 * linalg.block_diag(*blocks))
    return A, 0.02 * rng.normal(size=(STATES, 6)), rng.normal(size=(8, STATES))


def dense(rng):
    """No structure to exploit, and about a tenth of the eigenvalues outside the unit circle."""
    A = 1.05 * rng.normal(size=(STATES, STATES)) / np.sqrt(STATES)
    return A, rng.normal(size=(STATES, 10)), rng.normal(size=(12, STATES))


def seconds(tree, *arguments):
    """Until the first line is printed, and until the end."""
    line = [sys.executable, "-P", "-m", "launch", "analyse", *map(str, arguments)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    began = time.perf_counter()
    with subprocess.Popen(line, env=environment_for(tree), **streams) as process:
        process.stdout.readline()
        first = time.perf_counter() - began
        process.stdout.read()
    assert process.returncode == 0
    return first, time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="74c8919")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--large", action="store_true", help=f"{STATES} states, without trials")
    chosen = parser.parse_args()

    def show(label, *arguments):
        trees = earlier, ROOT
        rounds = [[seconds(tree, *arguments) for tree in trees] for _ in range(chosen.rounds)]
        (_, then), (first, now) = np.min(rounds, axis=0)
        print(f"{label:32}{then:9.1f}s{now:7.1f}s{now / then:8.2f}{first:8.1f}s", flush=True)

    print(f"{'':32}{chosen.commit:>10}{'now':>8}{'ratio':>8}{'verdict':>9}")
    with checked_out(chosen.commit) as earlier, tempfile.TemporaryDirectory() as folder:
        seconds(earlier, "miao", "--no-trials")  # its bytecode is cached from here on
        for name in () if chosen.large else built_in_scenarios():
            show(name, name)
        scenario = Path(folder) / "scenario.toml"
        scenario.write_text('[plant]\nfile = "plant.npz"\ncontinuous = false\n')
        for build in (flexible, dense) if chosen.large else ():
            A, B, C = build(np.random.default_rng(0))
            np.savez(Path(folder) / "plant.npz", A=A, B=B, C=C)
            for code in ("none", "givens", "designed"):
                options = "--no-trials", "--set", f"coding.kind={code}"
                show(f"{build.__name__}, {code}", scenario, *options)


if __name__ == "__main__":
    main()
