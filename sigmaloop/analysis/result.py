"""What `analyse` returns."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Literal

import numpy as np

from sigmaloop.analysis.exposure import Exposure
from sigmaloop.analysis.period import PeriodSearch
from sigmaloop.arrays import Array, ComplexArray

FORMAT = 1

# exact: of the one Σ. certified: the least that any draw may have. first: of this seed's first Σ.
MarginKind = Literal["exact", "certified", "first"]


@dataclass(frozen=True, eq=False)
class ModeVerdict:
    """An eigenvalue with |λ| ≥ 1; of a conjugate pair, the one above the real axis."""

    eigenvalue: complex
    modulus: float
    multiplicity: int
    dimension: int  # of the eigenspace, and of W; below `multiplicity` for a defective mode
    directions: ComplexArray  # an orthonormal basis of W = C·ker(A − λI), p × dimension
    states: tuple[str, ...]  # those that the mode moves most
    outputs: tuple[str, ...]  # those in which it shows most
    fixed_code_exists: bool
    margin: float | None  # in the sense of `margin_kind`
    sigma_margin: float | None  # under `sigma`, which for a drawn code may be more
    printed_test: bool | None  # the paper's Theorem 1, under `sigma`
    caveat: str | None


@dataclass(frozen=True, eq=False)
class Analysis:
    """The verdict on a scenario. `print` gives the report, and `to_dict` the JSON."""

    title: str
    seed: int
    K: Array
    L: Array
    S: Array
    detector: str
    threshold: float
    spectral_radius: float
    attackable: bool
    modes: tuple[ModeVerdict, ...]
    fixed_code_exists: bool
    code: str
    period: int | None
    sigma: Array | None  # the code's matrix; if it is drawn, the first of the scenario's seed
    margin: float | None  # None without a code, a mode, or a matrix that lasts
    margin_kind: MarginKind | None
    exposes_all: bool | None  # None where there is nothing to expose, or the code is not known
    exposure: Exposure | None  # None where there is nothing to expose, or some attack stays hidden
    printed_test: bool | None  # the paper's Lemma 2, under `sigma`
    printed_covert_test: bool | None  # the paper's Theorem 2, under `sigma`
    stops_blanking: bool | None
    unstable_zeros: tuple[complex, ...]
    blind_inputs: int
    actuator_code: str
    period_search: PeriodSearch | None
    caveats: tuple[str, ...]
    advice: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with a complex number as {"real": …, "imag": …}."""
        plain = {"format": FORMAT, **_plain(self)}
        if self.code == "none":
            del plain["margin"]
        return plain

    def __str__(self) -> str:
        from sigmaloop.analysis.report import report  # which imports this module

        return report(self)

    def __repr__(self) -> str:
        return f"<Analysis of {self.title!r}: attackable={self.attackable}, margin={self.margin}>"


def _plain(value: Any) -> Any:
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
