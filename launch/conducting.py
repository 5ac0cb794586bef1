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
    """Run a campaign, or resume it, and write its folder: by default in results/.

    `keys` are those of a campaign file, and replace the file's; `scenario` may be a `Scenario`:

        campaign(scenario="miao", trials=1000, sweep={"coding.period": [1, 5, 50]}, out="periods")

    The trials run on `workers` local processes (by default one a core), or on the Dask cluster at
    `scheduler`, `chunk` trials at a time; none of the three changes a result. `force` replaces
    what `out` holds, and `progress` is called with the trials done and their total.

    Raises `InputError` before anything runs, or `RunError` if the testbed fails; the same call
    then resumes.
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
    for warning in plan.warnings:
        say(f"warning: {warning}")
    manifest = campaign_folder.manifest_of(plan, folder)
    with campaign_folder.claimed(folder, manifest, force=force) as finished:
        if finished:
            say(f"{folder} already holds this campaign, finished; --force would run it again.")
        else:
            run_blocks(folder, plan, manifest, runner, chunk, progress, say)
            write_tables(folder, plan)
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
