"""A campaign from start to finish, or from wherever it was stopped."""

import contextlib
import shutil
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  (loaded now, so that the limit on threads reaches its BLAS)
from threadpoolctl import threadpool_limits

from launch.campaigns import folder as campaign_folder
from launch.campaigns.blocks import blocks_of, chunks_of
from launch.campaigns.chunk import Chunk
from launch.campaigns.cluster import check_scheduler, run_on_cluster
from launch.campaigns.computing import Finished
from launch.campaigns.folder import block_path, is_stored, replacing, scenario_path
from launch.campaigns.parquet import check_parquet, write_campaign_parquet
from launch.campaigns.plan import Plan, read_plan
from launch.campaigns.pool import run_locally, usable_cores
from launch.campaigns.result import CampaignResult
from launch.campaigns.tables import write_tables
from nodes.recording.folder import fresh_name
from sigmaloop.errors import InputError, RunError
from sigmaloop.limits import MAX_TRIALS

_MAX_WORKERS = 1024
_DISK_BYTES_A_TRIAL = 600  # at the least: its block, and its row while the blocks are joined

Progress = Callable[[int, int], None]
Runner = Callable[[Iterator[Chunk]], Generator[Finished, None, None]]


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
    progress: Progress | None = None,
    **keys: Any,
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
    file: Path | None, keys: Mapping[str, Any], out: str | Path | None, *, workers: int | None,
    scheduler: str | None, chunk: int | None, plugins: Iterable[str | Path], parquet: bool,
    force: bool, progress: Progress, say: Callable[[str], None],
) -> CampaignResult:  # fmt: skip
    """`campaign`, with a say in where warnings and notes go."""
    _check_count("--chunk", chunk, MAX_TRIALS)
    if parquet:
        check_parquet()
    if out is None:  # a file's own name, so that the same command finds the folder again
        out = Path("results", file.stem) if file else fresh_name(Path("results"), "campaign")
    folder = Path(out)
    runner = _runner(workers, scheduler, folder, say)
    with threadpool_limits(1):  # a threaded design may round differently
        seed = None if force else campaign_folder.recorded_seed(folder)
        plan = read_plan(file, keys, list(plugins), seed)
    for warning in plan.warnings:
        say(f"warning: {warning}")
    manifest = campaign_folder.manifest_of(plan)
    with campaign_folder.claimed(folder, manifest, force=force) as finished:
        if finished:
            say(f"{folder} already holds this campaign, finished; --force would run it again.")
        else:
            _run_blocks(folder, plan, manifest, runner, chunk, progress, say)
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


def _runner(
    workers: int | None, scheduler: str | None, folder: Path, say: Callable[[str], None]
) -> Runner:
    _check_count("--workers", workers, _MAX_WORKERS)
    if scheduler is None:
        scratch = folder / campaign_folder.BLOCKS
        return partial(run_locally, workers=workers or usable_cores(), scratch=scratch)
    if workers is not None:
        raise InputError("--workers", "a scheduler has its own workers; give one or the other.")
    check_scheduler(scheduler)
    return partial(run_on_cluster, address=scheduler, say=say)


def _check_count(key: str, count: object, most: int) -> None:
    if count is not None and (isinstance(count, bool | float) or count not in range(1, most + 1)):
        raise InputError(key, f"{count!r} will not do; give a whole number from 1 to {most:,}.")


def _run_blocks(
    folder: Path, plan: Plan, manifest: Mapping[str, Any], runner: Runner, chunk: int | None,
    progress: Progress, say: Callable[[str], None],
) -> None:  # fmt: skip
    total = plan.trials * len(plan.cells)
    stored = set()
    if (folder / campaign_folder.MANIFEST).exists():
        blocks = (block for cell in plan.cells for block in blocks_of(plan, cell.number))
        stored = {block for block in blocks if is_stored(folder, block)}
    done = sum(block.trials for block in stored)
    _check_room(folder, total - done)
    campaign_folder.write_manifest(folder, manifest)
    for cell in plan.cells:
        with replacing(scenario_path(folder, cell.number), durable=False) as file:
            file.write(cell.to_toml().encode())
    if done:
        say(f"resuming: {done:,} of {total:,} trials are done.")
    progress(done, total)
    if done == total:
        return
    with contextlib.suppress(OSError):  # writing the first block says what is wrong
        (folder / campaign_folder.BLOCKS).mkdir(exist_ok=True)
    with contextlib.closing(runner(chunks_of(plan, stored, chunk))) as results:
        for finished in results:
            for block, data in finished:
                with replacing(block_path(folder, block), durable=False) as file:
                    file.write(data)
                done += block.trials
            progress(done, total)


def _check_room(folder: Path, trials: int) -> None:
    """Better now than after hours of work."""
    free, needed = shutil.disk_usage(folder).free, trials * _DISK_BYTES_A_TRIAL
    if needed > free:
        raise RunError(
            f"{trials:,} trials need {needed / 1e6:,.0f} MB or more, and the disk of {folder} has "
            f"{free / 1e6:,.0f} MB free; make room, or choose another folder."
        )
