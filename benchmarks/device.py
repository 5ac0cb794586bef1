"""Deadlines missed round the served tanks, at 50 ms a step: python -m benchmarks.device

The same scenario runs with no device first, which shows what the machine misses by itself.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.modbus.devices import served

SCENARIO = Path(__file__).parents[1] / "examples" / "device" / "tank.toml"


def report(label, *options):
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "sigmaloop", "run", SCENARIO, "--out", folder, *options]
        subprocess.run(line, check=True, capture_output=True)
        summary = json.loads(Path(folder, "summary.json").read_text())
    steps, latency = summary["steps"], summary["latency_ms"]
    print(
        f"{label:<11}{summary['missed_deadlines']} of {steps} missed, {summary.get('unread', 0)} "
        f"unread, {summary['alarms']} alarms; "
        f"latency {latency['p50']:.1f} ms, p99 {latency['p99']:.1f}"
    )


def main():
    options = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    options.add_argument("--steps", type=int, default=1000)
    quiet = "--set=attacks=[]", f"--set=steps={options.parse_args().steps}"
    report("simulated", *quiet, "--set=clock.mode=wall-clock")
    with served(SCENARIO, "--hold") as (port, _):
        report("device", *quiet, f"--device=127.0.0.1:{port}")
    print("aim: under 1% missed")


if __name__ == "__main__":
    main()
