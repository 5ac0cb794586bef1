"""`launch.run` and `launch.campaign`, which always write a folder, as the commands do."""

from collections.abc import Iterable
from pathlib import Path

from launch import conducting
from launch.engines import running
from launch.interface import calls
from launch.interface.campaign_result import CampaignResult
from launch.interface.run_result import RunResult


def run(
    scenario: object,
    out: str | Path | None = None,
    *,
    engine: running.Engine = "network",
    seed: int | None = None,
    force: bool = False,
    capture: bool = False,
    progress: calls.StepsDone = None,
    device: str | None = None,
    allow_remote_writes: bool = False,
) -> RunResult:
    """Run a scenario once, and write its folder.

    Parameters
    ----------
    out : str or Path, optional
        The run's folder. By default, a new one in results/.
    scenario, engine, seed, force, capture, progress, device, allow_remote_writes
        As for `sigmaloop.run`, but by default no progress is shown.

    Returns
    -------
    RunResult
        The verdict, the summary and the trace.

    Examples
    --------
    >>> import launch
    >>> launch.run("mo-sinopoli", engine="local").folder.parent.name
    'results'
    """
    return calls.run(
        scenario, running.folder_for(out), engine=engine, seed=seed, force=force, capture=capture,
        progress=progress, device=device, allow_remote_writes=allow_remote_writes,
    )  # fmt: skip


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
    progress: calls.TrialsDone = None,
    **keys: object,
) -> CampaignResult:
    """Run many trials of each cell of a grid, or resume doing so, and write a report.

    Parameters
    ----------
    out : str or Path, optional
        The campaign's folder. By default it is in results/.
    file, workers, scheduler, chunk, plugins, parquet, force, progress, **keys
        As for `sigmaloop.campaign`, but by default no progress is shown.

    Returns
    -------
    CampaignResult
        The figures of each cell and of each trial.

    Examples
    --------
    >>> import launch
    >>> launch.campaign(scenario="miao", trials=20).folder.parent.name
    'results'
    """
    if out is None and isinstance(file, str | Path | None):
        out = conducting.folder_for(file)
    return calls.campaign(
        file, out, workers=workers, scheduler=scheduler, chunk=chunk, plugins=plugins,
        parquet=parquet, force=force, progress=progress, **keys,
    )  # fmt: skip
