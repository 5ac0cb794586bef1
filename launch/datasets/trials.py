"""Running a campaign's trials again, since it keeps only their results."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from launch.campaigns.blocks import bytes_a_trial
from launch.campaigns.result import CampaignFolder
from launch.datasets.spill import Traces, bytes_spilt, spill
from sigmaloop.base.arrays import Array
from sigmaloop.spec.experiment import Experiment, widest_batch

_MEMORY, _DISK = 2**26, 2**30  # bytes for the seeds that run together
_CHECKED = ("steps", "alarms", "max_delta_e")
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Trial:
    number: int  # in the data set
    cell: int
    seed: int
    parts: Iterator[dict[str, Array]]  # with `trial` and `step`; read them before the next trial
    results: dict[str, object]
    agrees: bool  # with its row of trials.csv


class Rerun:
    """The first `count` trials of each cell, but for those that failed."""

    def __init__(self, campaign: CampaignFolder, experiments: Sequence[Experiment], count: int):
        self._experiments, self._count = experiments, count
        stored = campaign.trials("seed", "status", *_CHECKED)
        self._stored = {
            name: each.reshape(len(experiments), -1)[:, :count] for name, each in stored.items()
        }
        self._ran = self._stored["status"] != "failed"
        self.total, self.rows = int(self._ran.sum()), int(np.nansum(self._stored["steps"]))
        self._block = min(_block_size(experiments), count)
        self._starts = np.cumsum([0, *map(bytes_spilt, experiments)]) * self._block
        self.scratch_bytes = int(self._starts[-1])

    def trials(self, scratch: BinaryIO) -> Iterator[Trial]:
        """Seed by seed. The cells are shuffled, so that a trial's number tells nothing of it."""
        cells, number = range(len(self._experiments)), 0
        for first in range(0, self._count, self._block):
            block = range(first, min(first + self._block, self._count))
            lanes = [[index for index in block if self._ran[cell, index]] for cell in cells]
            traces = [self._run(scratch, cell, lanes[cell]) for cell in cells]
            for index in block:
                for cell in _shuffled(cells, int(self._stored["seed"][0, index])):
                    if (batch := traces[cell]) and self._ran[cell, index]:
                        yield self._trial(number, cell, index, batch, lanes[cell].index(index))
                        number += 1

    def _run(self, scratch: BinaryIO, cell: int, indices: list[int]) -> Traces | None:
        seeds, start = self._stored["seed"][cell, indices].tolist(), int(self._starts[cell])
        return spill(scratch, start, self._experiments[cell], seeds) if seeds else None

    def _trial(self, number: int, cell: int, index: int, batch: Traces, lane: int) -> Trial:
        results = {name: each[lane].item() for name, each in batch.results.items()}
        # A shutdown has no estimator, and so nothing to observe.
        steps = int(np.fmin(results["steps"], results["trip_step"] + 1))
        parts = (each | {"trial": 0 * each["step"] + number} for each in batch.parts(lane, steps))
        stored = [self._stored[name][cell, index] for name in _CHECKED]
        agrees = np.allclose([results[name] for name in _CHECKED], stored, _ROUNDING, _ROUNDING)
        seed = int(self._stored["seed"][cell, index])
        return Trial(number, cell, seed, parts, results | {"steps": steps}, agrees)


def _shuffled(cells: range, seed: int) -> list[int]:
    """By a hash, since NumPy's shuffle may change between releases."""
    return sorted(cells, key=lambda cell: hashlib.sha256(f"{seed} {cell}".encode()).digest())


def _block_size(experiments: Sequence[Experiment]) -> int:
    """The seeds whose traces, in every cell, wait on the disk at once."""
    room = (
        _DISK // sum(map(bytes_spilt, experiments)),
        _MEMORY // max(map(bytes_a_trial, experiments)),
    )
    return max(1, min(*room, *map(widest_batch, experiments)))
