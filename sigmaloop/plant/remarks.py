"""What the user is told of how a model was read."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)  # what was taken, and how
    warnings: list[str] = field(default_factory=list)  # what was probably not meant

    def __add__(self, other: "Remarks") -> "Remarks":
        return Remarks(self.notes + other.notes, self.warnings + other.warnings)
