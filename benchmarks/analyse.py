"""`sigmaloop analyse` on the built-ins, and without its trials on 270 states.

Times are from the start of the process to its end.

python benchmarks/analyse.py [--rounds N]
"""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import linalg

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


def seconds(scenario, *options):
    """The processor's time and the clock's."""
    line = [sys.executable, "-m", "launch", "analyse", scenario, *options]
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(line, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    used = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return used, time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds

    def show(label, *arguments):
        times = [seconds(*arguments) for _ in range(rounds)]
        cpu, wall = map(statistics.median, zip(*times, strict=True))
        print(f"{label:<32}{cpu:>8.1f}{wall:>9.1f}", flush=True)

    print(f"{'':<32}{'CPU, s':>8}{'wall, s':>9}")
    for name in built_in_scenarios():
        show(name, name)
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder) / "scenario.toml"
        scenario.write_text('[plant]\nfile = "plant.npz"\ncontinuous = false\n')
        for build in (flexible, dense):
            A, B, C = build(np.random.default_rng(0))
            np.savez(Path(folder) / "plant.npz", A=A, B=B, C=C)
            for code in ("none", "givens", "designed"):
                options = "--no-trials", "--set", f"coding.kind={code}"
                show(f"{build.__name__}, {code}, no trials", scenario, *options)


if __name__ == "__main__":
    main()
