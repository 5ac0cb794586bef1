"""The report of whatever a folder holds."""

from pathlib import Path

from launch.campaigns.folder import MANIFEST
from launch.campaigns.parquet import check_parquet, write_campaign_parquet, write_trace_parquet
from launch.campaigns.result import CampaignFolder
from launch.engines.results import RunFolder
from launch.engines.traces import column_names, row_batches
from launch.reports.campaign_page import write_campaign_report
from launch.reports.run_page import write_run_report
from nodes.monitor.recording.folder import SUMMARY, TRACE
from sigmaloop.base.errors import InputError
from sigmaloop.base.folders import check_only_data


def write_report(folder: Path, *, parquet: bool = False) -> Path:
    """Write report.html and its figures, and give the page's path."""
    if parquet:
        check_parquet()
    check_only_data(folder, [SUMMARY, MANIFEST])
    if (folder / SUMMARY).exists():
        run = RunFolder.open(folder)
        if parquet and (names := column_names(folder / TRACE)):
            write_trace_parquet(names, row_batches(folder / TRACE), folder / "trace.parquet")
        return write_run_report(run)
    if (folder / MANIFEST).exists():
        campaign = CampaignFolder.open(folder)
        if parquet:
            write_campaign_parquet(campaign)
        return write_campaign_report(campaign)
    raise InputError(
        "", f"{folder} holds neither {SUMMARY} nor {MANIFEST}; give a run's or a campaign's folder."
    )
