"""A whole run in constant memory: the lowest and highest value in each span of steps."""

from collections.abc import Mapping, Sequence

import numpy as np

from sigmaloop.base.arrays import AnyArray, Array

SPANS = 512  # about one for each pixel of a chart


class History:
    """When the spans run out, neighbours merge. Extremes survive that, so no alarm is hidden.

    A span is NaN only if all of its steps are.
    """

    def __init__(self) -> None:
        self.steps = 0
        self.stride = 1  # steps in a span
        self._first_channel: dict[str, int] = {}
        self._low = self._high = np.empty((SPANS, 0))

    def add(self, columns: Mapping[str, AnyArray]) -> None:
        """Take the next rows. Every call must bring the same columns."""
        rows = np.column_stack(list(columns.values())).astype(float)
        if not len(rows):
            return
        if not self.steps:
            self._lay_out(columns)
        steps = np.arange(self.steps, self.steps + len(rows))
        self.steps += len(rows)
        while self.steps > SPANS * self.stride:
            self._merge_neighbours()
        spans, starts = np.unique(steps // self.stride, return_index=True)
        for extreme, kept in ((np.fmin, self._low), (np.fmax, self._high)):
            kept[spans] = extreme(kept[spans], extreme.reduceat(rows, starts))

    def extremes(self, name: str, channel: int = 0) -> Sequence[Array]:
        """A copy of the lows and the highs; of one of them while they are the same."""
        if name not in self._first_channel:
            return [np.empty(0)]
        used = -(-self.steps // self.stride)
        sides = [self._low] if self.stride == 1 else [self._low, self._high]
        return [side[:used, self._first_channel[name] + channel].copy() for side in sides]

    def _lay_out(self, columns: Mapping[str, AnyArray]) -> None:
        width = 0
        for name, values in columns.items():
            self._first_channel[name] = width
            width += values[0].size
        self._low, self._high = np.full((2, SPANS, width), np.nan)

    def _merge_neighbours(self) -> None:
        self.stride *= 2
        for extreme, kept in ((np.fmin, self._low), (np.fmax, self._high)):
            kept[: SPANS // 2] = extreme(kept[0::2], kept[1::2])
            kept[SPANS // 2 :] = np.nan
