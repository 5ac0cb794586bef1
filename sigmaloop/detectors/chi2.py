"""The χ² test on one residual."""

from dataclasses import dataclass

from sigmaloop.arrays import Array
from sigmaloop.detectors.base import Detector, Evidence
from sigmaloop.model import Model


def chi2_quantile(degrees: float, tail: float) -> float:
    """The value that a χ² variable passes with probability `tail`."""
    from scipy.special import chdtri  # SciPy stays out of the nodes

    return float(chdtri(degrees, tail))


@dataclass(kw_only=True)
class Chi2(Detector):
    """Alarms when zᵀS⁻¹z passes its χ² quantile."""

    kind = "chi2"

    def settle(self, model: Model) -> None:
        self.threshold = chi2_quantile(model.p, self.false_alarm_rate)

    def statistic(self, evidence: Evidence) -> Array:
        return evidence.g
