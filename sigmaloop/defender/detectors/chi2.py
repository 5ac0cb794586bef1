"""The χ² test on one residual."""

from dataclasses import dataclass

from sigmaloop.base.arrays import Array
from sigmaloop.defender.detectors.base import Detector, Evidence
from sigmaloop.spec.component import settled
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class Chi2(Detector):
    """Alarms when zᵀS⁻¹z passes its χ² quantile."""

    kind = "chi2"
    declares = ("memoryless", "chi-squared")
    threshold: float = settled()

    def settle(self, model: Model) -> None:
        self.threshold = self.chi2_threshold(model.p)

    def statistic(self, evidence: Evidence) -> Array:
        return evidence.g
