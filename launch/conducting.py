"""A campaign from its file to its report, or from wherever it was stopped."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import scipy.linalg  # noqa: F401  (loaded now, so that the limit on threads reaches its BLAS)
from threadpoolctl import threadpool_limits

from launch.campaigns import folder as campaign_folder
from launch.campaigns.parquet import check_parquet, write_campaign_parquet
from launch.campaigns.plan import Plan, read_plan
from launch.campaigns.result import CampaignFolder
from launch.campaigns.running import TrialsDone, check_count, choose_runner, run_blocks
from launch.campaigns.tables import write_tables
from nodes.monitor.recording.folder import fresh_name
from sigmaloop.base.limits import MAX_TRIALS


def conduct(
    file: Path | None, keys: Mapping[str, object], folder: Path, *, workers: int | None,
    scheduler: str | None, chunk: int | None, plugins: Iterable[object], parquet: bool,
    force: bool, progress: TrialsDone, say: Callable[[str], None],
) -> tuple[CampaignFolder, Plan]:  # fmt: skip
    """`say` is given the warnings and notes."""
    check_count("chunk", chunk, MAX_TRIALS)
    if parquet:
        check_parquet()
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
            (folder / campaign_folder.REPORT).unlink(missing_ok=True)  # it is of other tables
            run_blocks(folder, plan, manifest, runner, chunk, progress, say)
            for warning in write_tables(folder, plan):
                say(f"warning: {warning}")
                manifest["warnings"].append(warning)
            campaign_folder.write_manifest(folder, manifest | {"finished": True})
        campaign_folder.discard_blocks(folder)
        result = CampaignFolder.open(folder)
        if failed := sum(cell["failed"] for cell in result.cells):
            say(f"warning: {failed:,} of the trials failed; see `error` in trials.csv.")
        if parquet:
            write_campaign_parquet(result)
    return result, plan


def add_report(result: CampaignFolder) -> None:
    if not (result.folder / campaign_folder.REPORT).exists():
        from launch.reports.campaign_page import write_campaign_report  # Matplotlib is slow

        write_campaign_report(result)


def folder_for(file: str | Path | None) -> Path:
    """A file's own name, so that the same command finds the folder again."""
    return Path("results", Path(file).stem) if file else fresh_name(Path("results"), "campaign")
