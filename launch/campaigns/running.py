"""Computing and storing the blocks of a campaign that its folder does not hold yet."""

import contextlib
import shutil
from collections.abc import Callable, Generator, Iterator
from functools import partial
from pathlib import Path

from launch.campaigns import folder as campaign_folder
from launch.campaigns.blocks import blocks_of, chunks_of
from launch.campaigns.chunk import Chunk
from launch.campaigns.cluster import check_scheduler, run_on_cluster
from launch.campaigns.computing import Finished
from launch.campaigns.folder import block_path, is_stored, replacing, scenario_path
from launch.campaigns.plan import Plan
from launch.campaigns.pool import run_locally, usable_cores
from sigmaloop.base.errors import ArgumentError, RunError

_MAX_WORKERS = 1024
_DISK_BYTES_A_TRIAL = 600  # a lower bound, for its block and its row of trials.csv

TrialsDone = Callable[[int, int], None]
Runner = Callable[[Iterator[Chunk]], Generator[Finished, None, None]]


def choose_runner(
    workers: int | None, scheduler: str | None, folder: Path, say: Callable[[str], None]
) -> Runner:
    check_count("workers", workers, _MAX_WORKERS)
    if scheduler is None:
        scratch = folder / campaign_folder.BLOCKS
        return partial(run_locally, workers=workers or usable_cores(), scratch=scratch, say=say)
    if workers is not None:
        raise ArgumentError("workers", "a scheduler has its own workers; give one or the other.")
    check_scheduler(scheduler)
    return partial(run_on_cluster, address=scheduler, say=say)


def check_count(key: str, count: object, most: int) -> None:
    if count is not None and (isinstance(count, bool | float) or count not in range(1, most + 1)):
        raise ArgumentError(key, f"{count!r} will not do; give a whole number from 1 to {most:,}.")


def run_blocks(
    folder: Path, plan: Plan, manifest: campaign_folder.Manifest, runner: Runner, chunk: int | None,
    progress: TrialsDone, say: Callable[[str], None],
) -> None:  # fmt: skip
    total = plan.trials * len(plan.cells)
    stored = set()
    if (folder / campaign_folder.MANIFEST).exists():
        blocks = (block for cell in plan.cells for block in blocks_of(plan, cell.number))
        stored = {block for block in blocks if is_stored(folder, block)}
        if stored and campaign_folder.read_manifest(folder)["versions"] != manifest["versions"]:
            say(
                f"warning: {folder} was begun with another version of sigmaloop or NumPy, so its "
                "trials agree with a fresh campaign's only to rounding."
            )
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
