"""What codes, attacks, learners and detectors have in common.

Each is a dataclass whose fields are its keys in the scenario. It lives in two stages: the launcher
builds one and calls `settle`, to check it and do costly design work once; then every run gets a
copy and calls `prepare`, to set up its state.
"""

from dataclasses import MISSING, dataclass, field
from typing import Any, ClassVar, Literal

Link = Literal["sensor", "actuator"]
Numbers = float | list[float]
Matrix = float | list[float] | list[list[float]] | str


def parameter(default: Any = MISSING, *, doc: str, **bounds: float) -> Any:
    """Declare a scenario key with its one-line description, and bounds (ge, gt, le, lt)."""
    return field(default=default, metadata={"description": doc, **bounds})


@dataclass(kw_only=True)
class Component:
    """Attributes that `settle` sets reach the node processes, so they must be plain data:
    numbers, strings, None, NumPy arrays, and lists or string-keyed dicts of those.
    """

    kind: ClassVar[str]

    def warn(self, sentence: str) -> None:
        """From `settle`: tell the user something before the run, which goes ahead."""
        vars(self).setdefault("_warnings", []).append(sentence)
