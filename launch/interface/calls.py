"""`sigmaloop.run` and `sigmaloop.campaign`, which write nothing unless they are given a folder."""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from launch.campaigns import folder as campaign_folder
from launch.conducting import add_report, conduct
from launch.engines.device import checked_device
from launch.engines.running import Engine, finished_run, run_warnings
from launch.engines.supervisor import Network
from launch.interface.campaign_result import CampaignResult
from launch.interface.keeping import read_files, working_folder
from launch.interface.run_result import RunResult
from nodes.monitor.recording import folder as run_folder
from nodes.monitor.recording.latency import too_fast
from sigmaloop.base.errors import InputError, check_choice
from sigmaloop.base.terminal import printable
from sigmaloop.display.progress import progress_shown
from sigmaloop.scenario.scenario import as_scenario, plugin_list

StepsDone = Callable[[int], None] | bool | None
TrialsDone = Callable[[int, int], None] | bool | None


def run(
    scenario: object,
    out: str | Path | None = None,
    *,
    engine: Engine = "network",
    seed: int | None = None,
    force: bool = False,
    capture: bool = False,
    progress: StepsDone = True,
    device: str | None = None,
    allow_remote_writes: bool = False,
) -> RunResult:
    """Run a scenario once. Its warnings are issued.

    Parameters
    ----------
    scenario : Scenario, str or Path
        A scenario, its file or a built-in's name. A `Plant` or a system runs with no attack.
    out : str or Path, optional
        The run's folder. Without one the result stays in memory, and `save` can write it later.
    engine : {"network", "local"}
        Six processes on loopback, or the same nodes in this process. The trace is the same, and
        "local" starts some seconds sooner.
    seed : int, optional
        Replaces the scenario's.
    force : bool
        Replace the results that `out` already holds.
    capture : bool
        Record both attacked links in links.pcap.
    progress : bool or callable
        Whether to show it; or a function, to call now and then with the steps recorded.
    device : str, optional
        "HOST:PORT" of a Modbus/TCP device, which takes the plant's place, on the wall clock.
    allow_remote_writes : bool
        Needed for a device beyond this machine, which attacks can damage.

    Returns
    -------
    RunResult
        The verdict, the summary and the trace.

    Raises
    ------
    InputError
        If something given is wrong. Nothing has started then.
    RunError
        If the testbed fails. `out` then holds the trace so far.

    Examples
    --------
    >>> import sigmaloop
    >>> result = sigmaloop.run("mo-sinopoli", engine="local")
    >>> print(f"{result.summary['max_delta_z']:.5f} {result.trace['delta_e'][-1]:.3f}")
    1.00006 48.500
    """
    check_choice("engine", engine, ("network", "local"))
    scenario = as_scenario(scenario)
    if seed is not None:
        scenario = scenario.replace({"seed": seed})
    address = None
    if device is not None:
        scenario = scenario.replace({"clock.mode": "wall-clock"})
        address = checked_device(str(device), scenario, engine, remote=allow_remote_writes)
    for warning in run_warnings(scenario, engine, address):
        warn(warning)
    with working_folder(out) as folder, progress_shown(wanted=progress is True) as shown:
        steps = (
            progress if callable(progress) else lambda done: shown("steps", done, scenario.steps)
        )
        with finished_run(
            scenario, folder, engine, force=force, progress=steps, network=Network(capture, address)
        ) as ran:
            result = RunResult(None if out is None else folder, ran.summary)
        if out is None:
            vars(result).update(_files=read_files(run_folder.files_of(folder), folder))
    for warning in filter(None, (too_fast(result.summary), *result.summary.get("warnings", ()))):
        if warning not in scenario.warnings:
            warn(warning)
    return result


def campaign(
    file: str | Path | None = None,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    chunk: int | None = None,
    plugins: Iterable[object] = (),
    parquet: bool = False,
    force: bool = False,
    progress: TrialsDone = True,
    **keys: object,
) -> CampaignResult:
    """Run many trials of each cell of a grid.

    Parameters
    ----------
    file : str or Path, optional
        A campaign file.
    out : str or Path, optional
        The campaign's folder, which gets a report too, and from which the same call resumes.
        Without one the result stays in memory, and `save` can write it later.
    workers : int, optional
        Local processes; by default one a core. Like the next two, it changes no result.
    scheduler : str, optional
        The address of a Dask cluster to run on instead.
    chunk : int, optional
        The trials handed to a worker at a time.
    plugins : classes or paths
        Your own attacks, learners, detectors, codes or plants, unless `scenario` has them.
    parquet : bool
        Also write the tables as Parquet.
    force : bool
        Replace what `out` holds.
    progress : bool or callable
        Whether to show it; or a function, to call with the trials done and their total.
    **keys
        The keys of a campaign file, which replace the file's. `scenario` may be anything that
        `run` takes.

    Returns
    -------
    CampaignResult
        The figures of each cell and of each trial.

    Raises
    ------
    InputError
        If something given is wrong. Nothing has started then.
    RunError
        If the testbed fails.

    Examples
    --------
    >>> import sigmaloop
    >>> sweep = {"coding.period": [1, 100]}
    >>> result = sigmaloop.campaign(scenario="miao", trials=20, seed=1, sweep=sweep)
    >>> [cell["code_identified"] for cell in result.cells]
    [0.0, 1.0]
    """
    if not isinstance(file, str | Path | None):
        raise InputError("file", "give a campaign file's path, or else scenario=... and its keys.")

    def say(sentence: str) -> None:
        if sentence.startswith("warning: "):
            warn(sentence.removeprefix("warning: "))

    with working_folder(out) as folder, progress_shown(wanted=progress is True) as shown:
        ran, plan = conduct(
            None if file is None else Path(file), keys, folder, workers=workers,
            scheduler=scheduler, chunk=chunk, parquet=parquet, force=force, say=say,
            plugins=plugin_list(plugins),
            progress=progress if callable(progress) else partial(shown, "trials"),
        )  # fmt: skip
        result = CampaignResult(None if out is None else folder, ran.cells)
        vars(result).update(_scenarios=[cell.scenario for cell in plan.cells])
        if out is None:
            vars(result).update(_files=read_files(campaign_folder.files_of(folder), folder))
        else:
            add_report(ran)
    return result


def warn(sentence: str) -> None:
    """The warning points at the user's own line, however deep in `launch` it is raised."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("launch."):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(sentence), stacklevel=level)
