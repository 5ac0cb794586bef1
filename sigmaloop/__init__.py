"""The mathematics and the scenario of sigmaloop.

The names in `__all__` are the public interface; modules and everything else in them may change.
"""

from typing import TYPE_CHECKING

from sigmaloop.base.lazy import lazy_attributes

__version__ = "0.1.0"

_HOMES = {
    "Analysis": "analysis.result",
    "Attack": "attacker.attacks.base",
    "Code": "link.codes.base",
    "Detector": "defender.detectors.base",
    "Evidence": "defender.detectors.base",
    "Guess": "attacker.learners.base",
    "InputError": "base.errors",
    "Learner": "attacker.learners.base",
    "Model": "spec.model",
    "NonlinearPlant": "plant.nonlinear.base",
    "Overheard": "attacker.learners.base",
    "Plant": "plant.plant",
    "RunError": "base.errors",
    "Scenario": "scenario.scenario",
    "Tap": "attacker.attacks.base",
    "analyse": "analysis.verdict",
    "parameter": "spec.component",
}

__all__ = [
    "Analysis",
    "Attack",
    "Code",
    "Detector",
    "Evidence",
    "Guess",
    "InputError",
    "Learner",
    "Model",
    "NonlinearPlant",
    "Overheard",
    "Plant",
    "RunError",
    "Scenario",
    "Tap",
    "analyse",
    "parameter",
]

if TYPE_CHECKING:
    from sigmaloop.analysis.result import Analysis
    from sigmaloop.analysis.verdict import analyse
    from sigmaloop.attacker.attacks.base import Attack, Tap
    from sigmaloop.attacker.learners.base import Guess, Learner, Overheard
    from sigmaloop.base.errors import InputError, RunError
    from sigmaloop.defender.detectors.base import Detector, Evidence
    from sigmaloop.link.codes.base import Code
    from sigmaloop.plant.nonlinear.base import NonlinearPlant
    from sigmaloop.plant.plant import Plant
    from sigmaloop.scenario.scenario import Scenario
    from sigmaloop.spec.component import parameter
    from sigmaloop.spec.model import Model
else:
    __getattr__ = lazy_attributes(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
