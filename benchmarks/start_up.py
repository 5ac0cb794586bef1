"""How long the command takes to answer, and a large run to start: python benchmarks/start_up.py"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

ROUNDS = 11
LARGE = 200  # states


def seconds(arguments: list[str]) -> tuple[float, float]:
    """On the wall clock, and of processor time, which a busy machine changes less."""
    start, used = time.perf_counter(), _processor_time()
    subprocess.run([sys.executable, "-P", *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start, _processor_time() - used


def _processor_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def large_run() -> None:
    """One step of a dense plant, beside its design alone and beside one step of a small plant."""
    random = np.random.default_rng(0)
    A = random.normal(size=(LARGE, LARGE))
    A *= 0.95 / abs(np.linalg.eigvals(A)).max()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        B, C = random.normal(size=(LARGE, 10)), random.normal(size=(20, LARGE))
        np.savez(folder / "plant.npz", A=A, B=B, C=C)
        large, small = folder / "large.toml", folder / "small.toml"
        large.write_text('steps = 1\n[plant]\nfile = "plant.npz"\ncontinuous = false\n')
        small.write_text('steps = 1\n[plant]\nname = "miao"\n')
        design = "import os, sys; os.environ['OPENBLAS_NUM_THREADS'] = '1'; import sigmaloop; "
        design += "sigmaloop.Scenario.load(sys.argv[1])"
        run = ["-m", "launch", "run", "--force", "--out", str(folder / "out")]
        lines = [[*line, str(file)] for line in (["-c", design], run) for file in (large, small)]
        rounds = [[seconds(line)[0] for line in lines] for _ in range(5)]
    designed, loaded, ran, small_ran = map(median, zip(*rounds, strict=True))
    print(
        f"{LARGE} states add {designed - loaded:.2f} s to the design, and {ran - small_ran:.2f} s"
    )
    print(
        f"to the {small_ran:.2f} s of a whole run: {(ran - small_ran) / (designed - loaded):.1f}×"
    )


def main() -> None:
    lines = {"Python alone": ["-c", ""]}
    for word in ("--help", "--version", "list"):
        lines[f"sigmaloop {word}"] = ["-m", "launch", word]
    print(f"Seconds, of {ROUNDS} runs: wall-clock median (least to most), and processor median")
    for label, arguments in lines.items():
        wall, processor = zip(*[seconds(arguments) for _ in range(ROUNDS)], strict=True)
        spread = f"({min(wall):.2f} to {max(wall):.2f})"
        print(f"  {label:<22}{median(wall):.2f} {spread}  {median(processor):.2f}")
    large_run()


if __name__ == "__main__":
    main()
