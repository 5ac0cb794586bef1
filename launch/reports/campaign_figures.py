"""Each kind of figure that a campaign has, by name."""

from collections.abc import Iterator

from launch.campaigns.folder import read_manifest
from launch.campaigns.result import CampaignFolder
from launch.reports import heat_maps
from launch.reports.cell_chart import cell_charts
from launch.reports.curves import ROC, SURVIVAL, curve_figures
from launch.reports.grid import arrange
from launch.reports.trends import numeric_axes, trend_figures
from sigmaloop.display.page import Exhibit

KINDS = ("cells", "detection", "alarm-rate", "breaches", "roc", "survival", "trend")


def exhibits(result: CampaignFolder, kind: str) -> list[Iterator[Exhibit]]:
    """A series goes on where one figure cannot hold every cell. `trend` has one a numeric axis."""
    manifest, cells = read_manifest(result.folder), result.cells
    axes = manifest["axes"]
    if kind == "cells":
        return [cell_charts(axes, cells)]
    if kind == "trend":
        return [trend_figures(axes, cells, along) for along in numeric_axes(axes)]
    grid = arrange(axes, cells)
    if kind in ("roc", "survival"):
        return [curve_figures(result.folder, grid, ROC if kind == "roc" else SURVIVAL)]
    maps = (
        heat_maps.detection_map(manifest["window"]),
        heat_maps.alarm_rate_map(),
        heat_maps.breach_map(),
    )
    return [heat_maps.heat_maps(grid, each) for each in maps if each.name == kind]
