"""The time and memory that long logs take: python benchmarks/logs.py

Each log has a date, two inputs and eight outputs, of which one cell in a thousand is "Bad".
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.signal import lfilter


def write(path, rows):
    draw = np.random.default_rng(0)
    u = draw.normal(size=(rows // 10, 2)).repeat(10, axis=0)
    x = np.column_stack(
        [lfilter([0, 1], [1, -a], u[:, i % 2]) for i, a in enumerate((0.5, 0.8, 0.9))]
    )
    y = x @ draw.normal(size=(3, 8)) + 0.1 * draw.normal(size=(rows, 8))
    y[draw.random(y.shape) < 1e-3] = np.nan
    times = np.datetime_as_string(np.datetime64("2026-01-01T00:00:00") + np.arange(rows))
    with path.open("w") as file:
        file.write(",".join(["time", "u0", "u1", *(f"y{each}" for each in range(8))]) + "\n")
        for moment, row in zip(times, np.hstack([u, y]), strict=True):
            file.write((moment + ",%.4f" * 10 % tuple(row) + "\n").replace("nan", "Bad"))


def measured(*words):
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "sigmaloop", *words],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert not status
    return f"{words[0]} {time.perf_counter() - began:.1f} s and {usage.ru_maxrss / 1000:.0f} MB"


if __name__ == "__main__":
    for rows in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as name:
            log, scenario = Path(name, "log.csv"), Path(name, "plant.toml")
            with ProcessPoolExecutor(1) as pool:  # a child inherits its parent's peak of memory
                pool.submit(write, log, rows).result()
            first = measured("identify", log, "--inputs", "u0,u1", "--out", scenario)
            second = measured("detect", scenario, log, "--out", Path(name, "out"))
            print(f"{rows:,} rows: {first}; {second}")
