"""What is known of a plant beyond its linear model."""

from dataclasses import dataclass, field

from sigmaloop.base.arrays import Array
from sigmaloop.plant.identified import Identified
from sigmaloop.spec.component import Plugin, Table
from sigmaloop.spec.physics import Fmu, Physics


@dataclass(frozen=True, eq=False)
class Saturation:
    """Of the plant's own states and of its inputs; ±inf where there is none."""

    x_min: Array
    x_max: Array
    u_min: Array
    u_max: Array


@dataclass(frozen=True, eq=False)
class Origin:
    """As it stands, this describes a plant that is exactly its matrices."""

    table: Table | None = None  # what a stored scenario holds in place of the matrices
    plugin: Plugin | None = None
    saturation: Saturation | None = None
    physics: Physics | None = None  # as the defender knows it
    true_physics: Physics | None = None
    fmu: Fmu | None = None
    true_matrices: dict[str, Array] = field(default_factory=dict)  # those that differ
    error: float = 0.0
    doubt: str = ""  # why the linear model cannot be trusted, and the cure
    identified: Identified | None = None  # the matrices were fitted to a log

    @property
    def is_linear(self) -> bool:
        return not (self.physics or self.fmu)

    @property
    def is_exact(self) -> bool:
        return self.is_linear and not (self.true_matrices or self.error)

    @property
    def is_known(self) -> bool:
        """Whether a proof may rest on the matrices."""
        return self.is_exact and not self.identified
