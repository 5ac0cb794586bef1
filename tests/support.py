"""What tests in several folders share."""

import contextlib
import os
import signal as signals
import subprocess
import sys
import tempfile
import time
import warnings
from unittest import mock

import numpy as np
import pytest
from msgspec.structs import asdict

from launch import cli
from sigmaloop import Scenario, analyse
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate

SIGMALOOP = [sys.executable, "-P", "-m", "launch"]
PATIENCE = 300  # seconds; it only ends a test that hangs, so no machine is too slow for it
SIGMA_3 = [[0.7, 0.5], [-0.5, 0.7]]


def quick_and_slow(values, *quick):
    """Parameters for a costly test. `make test` runs only the `quick` ones."""
    return [
        each if each in quick else pytest.param(each, marks=pytest.mark.slow) for each in values
    ]


def paper_scenario(**tables):
    return Scenario(**{"plant": {"name": "miao"}, "seed": 1, **tables})


def model_of(scenario):
    return experiment_of(scenario).model


def by_formula(scenario):
    """An analysis without its attack trials, which take seconds."""
    return analyse(scenario, trials=False)


def trials(scenario, count):
    """The results of seeds 0 to count − 1."""
    return simulate(experiment_of(scenario), range(count))


def frames(scenario, seeds):
    """Each field of the loop's frames and measures, as (steps, trials, ...)."""
    rows = []

    def keep(step, loop, frame, measures):
        rows.append({**asdict(frame), **measures})

    simulate(experiment_of(scenario), seeds, keep)

    def column(name):
        values = [row[name] for row in rows]
        try:
            return np.array(values)
        except ValueError:  # some steps have one value for all trials
            return np.array(np.broadcast_arrays(*values))

    return {name: column(name) for name in rows[0] if not name.endswith("_link")}


def signal(trace, name):
    """The columns name_0, name_1, ... side by side."""
    return np.column_stack([trace[key] for key in trace if key.rpartition("_")[0] == name])


def assert_rate(hits, count, rate, deviations=4.5):
    """A binomial count, which a sound implementation misses once in 150,000 seeds."""
    assert abs(hits - count * rate) <= deviations * np.sqrt(count * rate * (1 - rate)), hits / count


def command(*arguments, cwd=None):
    """Run `sigmaloop` in this process, which saves a second. What its children say is caught."""
    line, handler = ["sigmaloop", *map(str, arguments)], signals.getsignal(signals.SIGTERM)
    with (
        mock.patch.object(sys, "argv", line),
        mock.patch.dict(os.environ),
        contextlib.chdir(cwd or "."),
        _caught("stdout", 1) as stdout,
        _caught("stderr", 2) as stderr,
        warnings.catch_warnings(action="default"),
        pytest.raises(SystemExit) as ended,
    ):
        warnings.showwarning = lambda message, *_: print(message, file=sys.stderr)
        try:
            cli.main()
        finally:
            signals.signal(signals.SIGTERM, handler)
    return subprocess.CompletedProcess(line, ended.value.code or 0, *stdout, *stderr)


@contextlib.contextmanager
def _caught(stream, descriptor):
    """Gives a list, which afterwards holds all that was written."""
    usual, text = os.dup(descriptor), []
    with tempfile.TemporaryFile("a+", buffering=1, encoding="utf-8") as file:
        os.dup2(file.fileno(), descriptor)
        try:
            with mock.patch.object(sys, stream, file):
                yield text
        finally:
            os.dup2(usual, descriptor)
            os.close(usual)
        file.seek(0)
        text.append(file.read())


def real_command(*arguments, **options):
    """Run `sigmaloop` as a process, for what needs its own environment, limits or imports."""
    line = [*SIGMALOOP, *map(str, arguments)]
    return subprocess.run(
        line, capture_output=True, text=True, timeout=PATIENCE, check=False, **options
    )


@contextlib.contextmanager
def started(*arguments, **options):
    """`sigmaloop` in the background. It is ended on the way out."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen([*SIGMALOOP, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def rows_written(folder):
    trace = folder / "trace.csv"
    return trace.read_bytes().count(b"\n") - 1 if trace.exists() else 0
