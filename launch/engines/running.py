"""One run, by either engine."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

from threadpoolctl import threadpool_limits

from launch.engines.local import run_local
from launch.engines.results import RunResult
from launch.engines.supervisor import run_network
from nodes.monitor.recording import folder as run_folder
from nodes.monitor.recording.latency import too_fast
from protocol.addresses import Address
from sigmaloop.base.errors import InputError, suggest
from sigmaloop.scenario.scenario import Scenario, as_scenario, experiment_of

Engine = Literal["network", "local"]

_ALWAYS_LOCK_STEP = "clock.mode: the local engine always runs in lock-step."


def run(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    engine: Engine = "network",
    seed: int | None = None,
    force: bool = False,
    capture: bool = False,
    progress: Callable[[int], None] | None = None,
) -> RunResult:
    """Run a scenario once, and write its folder. The scenario's warnings are issued.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A scenario, its file or a built-in's name.
    out : str or Path, optional
        The run's folder. By default, a new one in results/.
    engine : {"network", "local"}
        Six processes on loopback, or the same nodes in this process. The trace is the same.
    seed : int, optional
        Replaces the scenario's.
    force : bool
        Replace the results that `out` already holds.
    capture : bool
        Record both attacked links in links.pcap.
    progress : callable, optional
        Called now and then with the number of steps recorded.

    Returns
    -------
    RunResult
        The folder, with its summary and its trace.

    Raises
    ------
    InputError
        If something given is wrong. Nothing has started then.
    RunError
        If the testbed fails. The folder then holds the trace so far.

    Examples
    --------
    >>> import launch
    >>> result = launch.run("mo-sinopoli", "vehicle", engine="local")
    >>> print(f"{result.summary['max_delta_z']:.5f} {result.trace['delta_e'][-1]:.3f}")
    1.00006 48.500
    """
    if engine not in ("network", "local"):
        raise InputError(
            "engine", f"there is no '{engine}'; {suggest(engine, ['network', 'local'])}"
        )
    scenario = as_scenario(scenario)
    if seed is not None:
        scenario = scenario.replace({"seed": seed})
    for warning in run_warnings(scenario, engine):
        warnings.warn(warning, stacklevel=2)
    result = run_quietly(scenario, out, engine, force=force, capture=capture, progress=progress)
    for warning in filter(None, (too_fast(result.summary), *result.summary.get("warnings", ()))):
        if warning not in scenario.warnings:
            warnings.warn(warning, stacklevel=2)
    return result


def run_warnings(scenario: Scenario, engine: Engine) -> list[str]:
    ignored = engine == "local" and experiment_of(scenario).clock.real_time
    return [*scenario.warnings, *[_ALWAYS_LOCK_STEP] * ignored]


def run_quietly(
    scenario: Scenario,
    out: str | Path | None,
    engine: Engine = "network",
    *,
    force: bool = False,
    capture: bool = False,
    progress: Callable[[int], None] | None = None,
    device: Address | None = None,
) -> RunResult:
    """`run`, for a caller that has given the warnings in its own way."""
    if capture and engine == "local":
        raise InputError("capture", "the local engine has no links to capture; use the network.")
    progress = progress or (lambda steps: None)
    with claimed_folder(scenario, out, force=force) as folder:
        if engine == "network":
            summary = run_network(
                scenario, folder.absolute(), progress, capture=capture, device=device
            )
            return RunResult(folder, summary)
        with threadpool_limits(1):  # as in the nodes: a threaded product may round differently
            return RunResult(folder, run_local(scenario, folder, progress))


def folder_for(out: str | Path | None) -> Path:
    return run_folder.fresh_name(Path("results"), "run") if out is None else Path(out)


@contextlib.contextmanager
def claimed_folder(scenario: Scenario, out: str | Path | None, *, force: bool) -> Iterator[Path]:
    folder = folder_for(out)
    with run_folder.claimed(folder, scenario.to_toml(), force=force):
        yield folder
