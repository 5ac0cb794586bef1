"""Injecting a sequence that the user wrote down."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sigmaloop.attacker.attacks.base import Attack, Tap
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_matrix, as_vector
from sigmaloop.spec.component import Matrix, Numbers, parameter, settled
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class Sequence(Attack):
    """Adds the rows of `values`, one a step."""

    kind = "sequence"
    values: Matrix = parameter(doc="a row a step, a column a channel")
    then: Literal["stop", "hold", "repeat"] = parameter(
        "stop", doc="after the last row: stop, hold it, or repeat the rows"
    )
    increment: Numbers = parameter(0.0, doc="added once more at each repetition")
    rows: Array = settled()
    rise: Array = settled()

    def settle(self, model: Model) -> None:
        width = self.width(model)
        self.rows = as_matrix(self.values, "values", (None, width))
        self.rise = as_vector(self.increment, "increment", width)
        if self.rise.any() and self.then != "repeat":
            raise InputError("increment", 'it applies to repetitions; set then = "repeat".')
        if self.then == "stop":
            self.duration = min(self.duration or len(self.rows), len(self.rows))

    def tamper(self, tap: Tap) -> Array:
        if self.then == "repeat":
            repetitions, row = np.divmod(tap.elapsed, len(self.rows))
            return self.inject(tap, self.rows[row] + repetitions[:, None] * self.rise)
        return self.inject(tap, self.rows[np.minimum(tap.elapsed, len(self.rows) - 1)])
