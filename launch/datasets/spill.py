"""Traces wait on the disk, since trials run side by side but are written one after another."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from sigmaloop.base.arrays import AnyArray, Array
from sigmaloop.simulation.traces import FILES, column_names, trace
from sigmaloop.spec.experiment import Experiment

NUMBERS_AT_ONCE = 2**18
_BYTES = 8  # of a number


@dataclass(frozen=True)
class Traces:
    """In the file, from `start` on, they are laid out by (trial, step, column)."""

    file: BinaryIO
    start: int
    names: list[str]
    steps: int
    results: dict[str, AnyArray]

    def parts(self, lane: int, steps: int) -> Iterator[dict[str, Array]]:
        """The first `steps` of one trial, by column, with `step`."""
        width = len(self.names)
        rows = max(1, NUMBERS_AT_ONCE // width)
        for first in range(0, steps, rows):
            last = min(first + rows, steps)
            place = self.start + _BYTES * width * (lane * self.steps + first)
            data = os.pread(self.file.fileno(), _BYTES * width * (last - first), place)
            columns = np.frombuffer(data).reshape(-1, width).T
            step = np.arange(first, last, dtype=float)
            yield dict(zip(self.names, columns, strict=True), step=step)


def bytes_spilt(experiment: Experiment) -> int:
    """For each trial."""
    return _BYTES * experiment.steps * len(_names(experiment))


def spill(file: BinaryIO, start: int, experiment: Experiment, seeds: Sequence[int]) -> Traces:
    names, size = _names(experiment), bytes_spilt(experiment)

    def keep(first: int, rows: Array) -> None:
        for lane, each in enumerate(rows):
            file.seek(start + lane * size + _BYTES * len(names) * first)
            file.write(each.tobytes())

    at_once = max(16, 4 * NUMBERS_AT_ONCE // (len(seeds) * len(names)))
    results = trace(experiment, seeds, names, min(at_once, experiment.steps), keep)
    file.flush()
    return Traces(file, start, names, experiment.steps, results)


def _names(experiment: Experiment) -> list[str]:
    return [name for file in FILES for name in column_names(file, [experiment.model])]
