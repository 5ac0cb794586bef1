"""How long the command takes to answer: python benchmarks/start_up.py"""

import statistics
import subprocess
import sys
import time

ROUNDS = 11


def seconds(arguments: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-P", *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    lines = {"Python alone": ["-c", ""]}
    lines |= {
        f"sigmaloop {word}": ["-m", "launch", word] for word in ("--help", "--version", "list")
    }
    print(f"Wall-clock seconds, of {ROUNDS} runs: median (least to most)")
    for label, arguments in lines.items():
        times = [seconds(arguments) for _ in range(ROUNDS)]
        print(f"  {label:<22}{statistics.median(times):.2f} ({min(times):.2f} to {max(times):.2f})")


if __name__ == "__main__":
    main()
