"""Memory and time against the size of the work: python benchmarks/limits.py"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sigmaloop import Plant


def peak_megabytes(*arguments):
    line = [sys.executable, "-m", "sigmaloop", *arguments]
    command = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(command.pid, 0)
    assert status == 0
    return usage.ru_maxrss / 1024


def export_memory(folder, steps):
    """The campaign has a process of its own, since a child's peak starts at its parent's."""
    out, study = folder / f"{steps}", folder / "study.toml"
    (folder / "long.toml").write_text(f'steps = {steps}\nplant.name = "miao"\n')
    study.write_text('scenario = "long.toml"\ntrials = 64\n')
    peak_megabytes("campaign", study, "--out", out)
    return peak_megabytes("export", out, "--parquet")


def script_seconds(folder, variables):
    lines = [f"v{index} = [{index} 2; 3 4] * 2;" for index in range(variables)]
    (folder / "m.m").write_text("\n".join([*lines, "A = 0.5; B = 1; C = 1; Ts = 1;"]))
    began = time.process_time()
    Plant.from_table({"file": "m.m"}, folder)
    return time.process_time() - began


def main():
    with tempfile.TemporaryDirectory() as name:
        script_seconds(Path(name), 10)  # for the imports
        for measure, sizes in (
            (script_seconds, (2000, 20_000)),
            (export_memory, (1000, 10_000, 100_000)),
        ):
            figures = [measure(Path(name), size) for size in sizes]
            for size, figure in zip(sizes, figures, strict=True):
                print(f"{measure.__name__:15}{size:9,}{figure:9.2f}{figure / figures[0]:7.2f}×")


if __name__ == "__main__":
    main()
