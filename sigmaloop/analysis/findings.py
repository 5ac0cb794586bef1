"""What `analyse` finds, as data. The report is drawn from it."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sigmaloop.analysis.defence.protection import Protection
from sigmaloop.analysis.defence.remedies import Remedy
from sigmaloop.analysis.exposure import Exposure
from sigmaloop.analysis.holdings import Holding
from sigmaloop.analysis.links import LinkFigures
from sigmaloop.analysis.safety.breach import Breach
from sigmaloop.analysis.safety.judgement import Basis
from sigmaloop.analysis.threats.threat import Threat
from sigmaloop.base.arrays import AnyArray, Array, ComplexArray
from sigmaloop.simulation.period import PeriodSearch
from sigmaloop.spec.component import LINKS, Link, Table
from sigmaloop.spec.traits import Trait
from sigmaloop.theory.limits import Limits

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
class Findings:
    """The fields of `Analysis`, which describes them."""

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
    sigma: Array | None
    margin: float | None
    margin_kind: MarginKind | None
    exposes_all: bool | None
    exposure: Exposure | None
    printed_test: bool | None
    printed_covert_test: bool | None
    stops_blanking: bool | None
    unstable_zeros: tuple[complex, ...]
    blind_inputs: int
    actuator_code: str
    period_search: PeriodSearch | None
    caveats: tuple[str, ...]
    advice: tuple[str, ...]
    warnings: tuple[str, ...]
    headline: str = ""
    vulnerable: bool | None = None
    threats: tuple[Threat, ...] = ()
    tried: tuple[Threat, ...] = ()
    attacks_tried: int = 0
    remedies: tuple[Remedy, ...] = ()
    states: tuple[str, ...] = ()
    steps: int = 0
    limits: Limits | None = None
    reach: Array = field(default_factory=lambda: np.zeros(0))
    steps_to_limit: tuple[int | None, ...] = ()
    reach_assumes: tuple[str, ...] = ()
    marginal_zeros: tuple[complex, ...] = ()
    zeros_certain: bool = True
    code_units: tuple[float, ...] = ()
    links: tuple[LinkFigures, ...] = ()
    protection: Protection | None = None
    declared: dict[Link, tuple[Trait, ...]] = field(
        default_factory=lambda: dict.fromkeys(LINKS, ())
    )
    safe: bool | None = None
    verdict: str = ""
    basis: Basis | None = None
    breaches: tuple[Breach, ...] = ()
    defence: Table | None = None
    seconds_a_step: float | None = None
    doubt: str | None = None
    holdings: tuple[Holding, ...] = ()
    security_index: int | None = None
    weakest_sensors: tuple[str, ...] = ()
    protect: tuple[str, ...] = ()
    proof_assumes: tuple[str, ...] = ()
    proof_lacks: tuple[str, ...] = ()
    forgeable_sensors: tuple[str, ...] = ()
    certificates: dict[str, AnyArray] | None = None
    keeps_running: bool | None = None
    running: str = ""
    stopped_by: list[Table] | None = None
