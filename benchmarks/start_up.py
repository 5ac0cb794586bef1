"""How long the command takes to answer: python benchmarks/start_up.py"""

import resource
import subprocess
import sys
import time
from statistics import median

ROUNDS = 11


def seconds(arguments: list[str]) -> tuple[float, float]:
    """On the wall clock, and of processor time, which a busy machine changes less."""
    start, used = time.perf_counter(), _processor_time()
    subprocess.run([sys.executable, "-P", *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start, _processor_time() - used


def _processor_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    lines = {"Python alone": ["-c", ""]}
    for word in ("--help", "--version", "list"):
        lines[f"sigmaloop {word}"] = ["-m", "launch", word]
    print(f"Seconds, of {ROUNDS} runs: wall-clock median (least to most), and processor median")
    for label, arguments in lines.items():
        wall, processor = zip(*[seconds(arguments) for _ in range(ROUNDS)], strict=True)
        spread = f"({min(wall):.2f} to {max(wall):.2f})"
        print(f"  {label:<22}{median(wall):.2f} {spread}  {median(processor):.2f}")


if __name__ == "__main__":
    main()
