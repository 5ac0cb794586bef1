"""Joining the finished blocks into trials.csv, cells.csv and curves.csv, a cell at a time."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from launch.campaigns.blocks import blocks_of
from launch.campaigns.columns import CELL_COLUMNS, RESULTS, TRIAL_COLUMNS, csv_line
from launch.campaigns.folder import CELLS, CURVES, TRIALS, block_path, replacing
from launch.campaigns.plan import Plan
from launch.campaigns.summary import NEEDED, summarise
from sigmaloop.base.arrays import Array
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.false_alarms import rate_warning

_CELLS_NAMED = 20


def write_tables(folder: Path, plan: Plan) -> list[str]:
    """Gives what the results warn of."""
    far: dict[int, str] = {}
    axes = ["cell", *[axis.name for axis in plan.axes]]
    with (
        replacing(folder / CELLS) as cells,
        replacing(folder / CURVES) as curves,
        replacing(folder / TRIALS) as trials,
    ):
        trials.write(csv_line([*axes, *TRIAL_COLUMNS]).encode())
        cells.write(csv_line([*axes, *CELL_COLUMNS]).encode())
        curves.write(b"cell,curve,x,y\n")
        for cell in plan.cells:
            experiment = experiment_of(cell.scenario)
            kept = _copy_rows(folder, plan, cell.number, trials)
            row, lines = summarise(kept, experiment, plan.window)
            alarms, steps = (float(np.nansum(kept[name])) for name in ("baseline_alarms", "steps"))
            if warning := rate_warning(experiment, alarms, steps):
                far[cell.number] = warning
            values = [row[name] for name in CELL_COLUMNS]
            cells.write(csv_line([cell.number, *cell.labels, *values]).encode())
            for name, (xs, ys) in lines.items():
                for x, y in dict.fromkeys(zip(xs.tolist(), ys.tolist(), strict=True)):
                    curves.write(f"{cell.number},{name},{x:.10g},{y:.10g}\n".encode())
    return [_in_cells(far)] if far else []


def _in_cells(warnings: dict[int, str]) -> str:
    """One cell's sentence stands for them all."""
    first, *others = warnings
    numbers = ", ".join(map(str, others[:_CELLS_NAMED])) + ", …" * (len(others) > _CELLS_NAMED)
    more = f" The rate is far off in cell{'s' * (len(others) > 1)} {numbers} too."
    return f"in cell {first}, {warnings[first]}{more * bool(others)}"


def _copy_rows(folder: Path, plan: Plan, cell: int, trials: BinaryIO) -> dict[str, Array]:
    """Append the cell's rows to `trials`, and keep only the numbers that its summary needs."""
    kept = {name: np.full(plan.trials, np.nan) for name in ("status", *NEEDED)}
    for block in blocks_of(plan, cell):
        with np.load(block_path(folder, block)) as stored:
            numbers = stored["numbers"]
            # A block of an earlier release lacks the last numbers, and `isolated` after them.
            padding = b"," * (len(RESULTS) + 1 - len(numbers)) * (len(numbers) < len(RESULTS))
            trials.write(stored["rows"].tobytes().replace(b"\n", padding + b"\n"))
            columns = dict(zip(RESULTS, numbers, strict=False), status=stored["status"])
        for name in kept.keys() & columns.keys():
            kept[name][block.first : block.first + block.trials] = columns[name]
    return kept
