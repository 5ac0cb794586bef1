"""A campaign from its file to its report, or from wherever it was stopped."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import scipy.linalg  # noqa: F401  (loaded now, so that the limit on threads reaches its BLAS)
from threadpoolctl import threadpool_limits

from launch.campaigns import folder as campaign_folder
from launch.campaigns.parquet import check_parquet, write_campaign_parquet
from launch.campaigns.plan import read_plan
from launch.campaigns.result import CampaignResult
from launch.campaigns.running import TrialsDone, check_count, choose_runner, run_blocks
from launch.campaigns.tables import write_tables
from nodes.monitor.recording.folder import fresh_name
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_TRIALS


def campaign(
    file: str | Path | None = None,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    chunk: int | None = None,
    plugins: Iterable[str | Path] = (),
    parquet: bool = False,
    force: bool = False,
    progress: TrialsDone | None = None,
    **keys: object,
) -> CampaignResult:
    """Run many trials of each cell of a grid, or resume doing so, and write a report.

    Parameters
    ----------
    file : str or Path, optional
        A campaign file.
    out : str or Path, optional
        The campaign's folder. By default it is in results/.
    workers : int, optional
        Local processes; by default one a core. Like the next two, it changes no result.
    scheduler : str, optional
        The address of a Dask cluster to run on instead.
    chunk : int, optional
        The trials handed to a worker at a time.
    plugins : paths
        Python files of your own attacks, learners, detectors or codes.
    parquet : bool
        Also write the tables as Parquet.
    force : bool
        Replace what `out` holds.
    progress : callable, optional
        Called with the trials done and their total.
    **keys
        The keys of a campaign file, which replace the file's. `scenario` may be a
        `Scenario`.

    Returns
    -------
    CampaignResult
        The folder, with the figures of each cell and of each trial.

    Raises
    ------
    InputError
        If something given is wrong. Nothing has started then.
    RunError
        If the testbed fails. The same call then resumes.

    Examples
    --------
    >>> import launch
    >>> sweep = {"coding.period": [1, 100]}
    >>> result = launch.campaign(scenario="miao", trials=20, seed=1, sweep=sweep, out="periods")
    >>> [cell["code_identified"] for cell in result.cells]
    [0.0, 1.0]
    """
    if not isinstance(file, str | Path | None):
        raise InputError("file", "give a campaign file's path, or else scenario=... and its keys.")

    def say(sentence: str) -> None:
        if sentence.startswith("warning: "):
            warnings.warn(sentence.removeprefix("warning: "), stacklevel=4)

    return conduct(
        None if file is None else Path(file), keys, out, workers=workers, scheduler=scheduler,
        chunk=chunk, plugins=[plugins] if isinstance(plugins, str | Path) else plugins,
        parquet=parquet, force=force, progress=progress or (lambda done, total: None), say=say,
    )  # fmt: skip


def conduct(
    file: Path | None, keys: Mapping[str, object], out: str | Path | None, *, workers: int | None,
    scheduler: str | None, chunk: int | None, plugins: Iterable[str | Path], parquet: bool,
    force: bool, progress: TrialsDone, say: Callable[[str], None],
) -> CampaignResult:  # fmt: skip
    """`campaign`, with a say in where warnings and notes go."""
    check_count("--chunk", chunk, MAX_TRIALS)
    if parquet:
        check_parquet()
    if out is None:  # a file's own name, so that the same command finds the folder again
        out = Path("results", file.stem) if file else fresh_name(Path("results"), "campaign")
    folder = Path(out)
    runner = choose_runner(workers, scheduler, folder, say)
    with threadpool_limits(1):  # a threaded design may round differently
        seed = None if force else campaign_folder.recorded_seed(folder)
        plan = read_plan(file, keys, list(plugins), seed)
    for note in dict.fromkeys(note for cell in plan.cells for note in cell.scenario.notes):
        say(f"note: {note}")
    for warning in plan.warnings:
        say(f"warning: {warning}")
    manifest = campaign_folder.manifest_of(plan, folder)
    with campaign_folder.claimed(folder, manifest, force=force) as finished:
        if finished:
            say(f"{folder} already holds this campaign, finished; --force would run it again.")
        else:
            run_blocks(folder, plan, manifest, runner, chunk, progress, say)
            for warning in write_tables(folder, plan):
                say(f"warning: {warning}")
                manifest["warnings"].append(warning)
            campaign_folder.write_manifest(folder, manifest | {"finished": True})
        campaign_folder.discard_blocks(folder)
        result = CampaignResult.open(folder)
        if failed := sum(cell["failed"] for cell in result.cells):
            say(f"warning: {failed:,} of the trials failed; see `error` in trials.csv.")
        if parquet:
            write_campaign_parquet(result)
        if not finished or not (folder / campaign_folder.REPORT).exists():
            from launch.reports.campaign_page import write_campaign_report  # Matplotlib is slow

            write_campaign_report(result)
    return result
