"""What a worker is given. This imports neither SciPy nor pydantic, so workers start quickly."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from sigmaloop.spec.experiment import Experiment

if TYPE_CHECKING:
    from sigmaloop.scenario.scenario import Scenario


class Block(NamedTuple):
    """Trials that are stepped together."""

    cell: int
    first: int
    trials: int


@dataclass(frozen=True)
class Chunk:
    """Whole blocks of one cell, with all that a worker needs to compute them."""

    work: "Experiment | Scenario"  # the batch engine takes the first, the network the second
    first_seed: int
    row_start: str  # the cell's number and labels, as its rows of trials.csv begin
    blocks: tuple[Block, ...]
    bulky: bool  # whether a block's memory is worth a garbage collection
