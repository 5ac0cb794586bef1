"""A campaign in words, for the terminal, a notebook and the report alike."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from launch.campaigns.folder import Manifest, read_manifest
from launch.campaigns.result import CampaignFolder
from launch.reports import wording
from launch.reports.grid import CellRow
from launch.reports.wording import median_time, number, percent

_HIGH_CHANCE = 0.5


@dataclass(frozen=True)
class Digest:
    """The main figures of the first cells."""

    title: str
    labels: int  # so many columns name the cell
    header: list[str]
    rows: list[list[str]]
    legend: list[str]

    def lines(self) -> Iterator[str]:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        aligns = [str.ljust] * self.labels + [str.rjust] * (len(widths) - self.labels)
        for row in (self.header, *self.rows):
            entries = zip(aligns, row, widths, strict=True)
            yield "  ".join(align(text, width) for align, text, width in entries)


def digest(result: CampaignFolder, most: int) -> Digest:
    manifest, cells = read_manifest(result.folder), result.cells
    names, columns = [axis["name"] for axis in manifest["axes"]], _columns(cells)
    rows = [
        [*(wording.label(cell[name]) for name in names), *(each(cell) for each in columns.values())]
        for cell in cells[:most]
    ]
    legend = [
        *[f"and {len(cells) - most:,} more cells in cells.csv"] * (len(cells) > most),
        f"detected: an alarm {wording.window(manifest['window'])}; times and damage are medians",
        "damage: the largest ‖Δe‖ before the first alarm; after alarm: the largest from then on",
        f"unsafe: {wording.unsafe(cells, result.folder)}",
        *["named: an attacked device was left out; blamed: an honest one was"]
        * ("named" in columns),
    ]
    return Digest(str(manifest["title"]), len(names), [*names, *columns], rows, legend)


def _columns(cells: Sequence[CellRow]) -> dict[str, Callable[[CellRow], str]]:
    columns: dict[str, Callable[[CellRow], str]] = {
        "detected": lambda cell: percent(cell["detection_probability"]),
        "no attack": lambda cell: percent(cell["baseline_probability"]),
        "delay": lambda cell: median_time(cell, "detection_delay"),
        "stealth time": lambda cell: median_time(cell, "stealth_time"),
        "damage": lambda cell: number(cell["damage_median"]),
        "after alarm": lambda cell: number(cell["damage_after_alarm_median"]),
        "unsafe": lambda cell: percent(cell["unsafe_probability"]),
    }
    if any(cell["trip_probability"] is not None for cell in cells):
        columns |= {
            "tripped": lambda cell: percent(cell["trip_probability"]),
            "to trip": lambda cell: number(cell["trip_delay_median"]),
            "spurious": lambda cell: percent(cell["spurious_trip_probability"]),
            "cost": lambda cell: number(cell["control_cost_median"]),
        }
    if any(cell["blamed_probability"] is not None for cell in cells):
        del columns["stealth time"], columns["after alarm"]
        columns |= {
            "kept running": lambda cell: percent(cell["kept_running"]),
            "named": lambda cell: percent(cell["named_probability"]),
            "to name": lambda cell: number(cell["named_delay_median"]),
            "blamed": lambda cell: percent(cell["blamed_probability"]),
        }
    return columns


def notices(manifest: Manifest, cells: Sequence[CellRow]) -> Iterator[str]:
    if failed := sum(cell["failed"] for cell in cells):
        yield (
            f"{failed:,} of the trials failed; the error column of trials.csv says why. They have "
            "no results, and the intervals of detection are widened to allow for any outcome."
        )
    yield from wording.cut_short(cells)
    if diverged := sum(
        cell["diverged"] - (cell["baseline_diverged_trials"] or 0) for cell in cells
    ):
        yield (
            f"{diverged:,} of the trials diverged. They are counted: one with no alarm by then is "
            "a miss, and its damage and cost are those up to that step."
        )
    if clipped := max(cell["clipped_rate"] or 0 for cell in cells):
        yield f"A converter clipped its signal on up to {percent(clipped)} of a cell's steps."
    if idle := sum(
        cell["trials"] - cell["failed"] - cell["attacked"] for cell in cells if cell["attacked"]
    ):
        yield (
            f"In {idle:,} trials of attacked cells the attack never began. Detection, times and "
            "damage are those of the others."
        )
    if (chance := max(cell["baseline_probability"] or 0 for cell in cells)) > _HIGH_CHANCE:
        yield (
            f"False alarms alone would detect up to {percent(chance)} of the trials. Compare the "
            "alarms a step, or set a shorter window in the campaign, or a lower false_alarm_rate."
        )
    if detected := [str(cell["cell"]) for cell in cells if _detected_while_stealthy(cell)]:
        numbers = ", ".join(detected[:12]) + ", …" * (len(detected) > 12)
        yield (
            f"A long stealth time is not an escape in cell{'s' * (len(detected) > 1)} {numbers}: "
            "alarms came although ‖Δz‖ never passed M, as when a packet is rejected or withheld "
            "and so has no residual. Read the detection delay there."
        )
    yield from manifest["warnings"]


def _detected_while_stealthy(cell: CellRow) -> bool:
    if cell["stealth_time_median"] is not None or cell["detection_delay_median"] is None:
        return False
    return bool(cell["detection_probability"] - cell["baseline_probability"] > _HIGH_CHANCE) or (
        cell["alarm_rate"] > _HIGH_CHANCE
    )
