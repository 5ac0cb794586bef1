"""What `analyse` returns."""

from dataclasses import dataclass, fields, is_dataclass

import numpy as np

from sigmaloop.analysis.findings import Findings
from sigmaloop.analysis.report import report
from sigmaloop.spec.component import Table

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Analysis(Findings):
    """The verdict on a scenario. `print` gives the report, and `to_dict` the JSON."""

    def to_dict(self) -> Table:
        """Plain data, with a complex number as {"real": …, "imag": …}."""
        plain = {
            "format": FORMAT,
            **{each.name: _plain(getattr(self, each.name)) for each in fields(self)},
        }
        if self.code == "none":
            del plain["margin"]
        return plain

    def __str__(self) -> str:
        return report(self)

    def __repr__(self) -> str:
        return f"<Analysis of {self.title!r}: attackable={self.attackable}, margin={self.margin}>"


def _plain(value: object) -> object:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    return None if isinstance(value, float) and not np.isfinite(value) else value
