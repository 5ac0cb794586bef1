"""The mathematics and the scenario of sigmaloop.

The names in `__all__` are the public interface; modules and everything else in them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Imported on first use, so that `sigmaloop --help` and the nodes start quickly.
_HOMES = {
    "Analysis": "analysis.result",
    "Attack": "attacks.base",
    "Code": "codes.base",
    "Detector": "detectors.base",
    "Evidence": "detectors.base",
    "Guess": "learners.base",
    "InputError": "errors",
    "Learner": "learners.base",
    "Model": "model",
    "Overheard": "learners.base",
    "Plant": "plant",
    "RunError": "errors",
    "Scenario": "scenario.scenario",
    "Tap": "attacks.base",
    "analyse": "analysis.verdict",
    "parameter": "component",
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
    from sigmaloop.attacks.base import Attack, Tap
    from sigmaloop.codes.base import Code
    from sigmaloop.component import parameter
    from sigmaloop.detectors.base import Detector, Evidence
    from sigmaloop.errors import InputError, RunError
    from sigmaloop.learners.base import Guess, Learner, Overheard
    from sigmaloop.model import Model
    from sigmaloop.plant import Plant
    from sigmaloop.scenario.scenario import Scenario


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sigmaloop' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sigmaloop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
