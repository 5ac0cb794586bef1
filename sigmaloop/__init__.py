"""A testbed for control-system security: build a `Scenario`, then `analyse`, `run` or `campaign`.

The names in `__all__` are the public interface; modules and everything else in them may change.
"""

from typing import TYPE_CHECKING

from sigmaloop.base.lazy import lazy_attributes

__version__ = "0.1.0"

_HOMES = {
    "Analysis": "sigmaloop.analysis.result",
    "Attack": "sigmaloop.attacker.attacks.base",
    "CampaignResult": "launch.interface.campaign_result",
    "Code": "sigmaloop.link.codes.base",
    "Controller": "sigmaloop.defender.controllers.base",
    "Detector": "sigmaloop.defender.detectors.base",
    "Estimator": "sigmaloop.defender.estimators.base",
    "Evidence": "sigmaloop.defender.detectors.base",
    "Guess": "sigmaloop.attacker.learners.base",
    "InputError": "sigmaloop.base.errors",
    "Learner": "sigmaloop.attacker.learners.base",
    "Model": "sigmaloop.spec.model",
    "NonlinearPlant": "sigmaloop.plant.nonlinear.base",
    "Overheard": "sigmaloop.attacker.learners.base",
    "Plant": "sigmaloop.plant.plant",
    "RunError": "sigmaloop.base.errors",
    "RunResult": "launch.interface.run_result",
    "Scenario": "sigmaloop.scenario.scenario",
    "Tap": "sigmaloop.attacker.attacks.base",
    "analyse": "sigmaloop.analysis.analyse",
    "campaign": "launch.interface.calls",
    "detect": "launch.interface.logs",
    "identify": "launch.interface.logs",
    "parameter": "sigmaloop.spec.component",
    "run": "launch.interface.calls",
}

__all__ = list(_HOMES)

if TYPE_CHECKING:
    from launch.interface.calls import campaign as campaign
    from launch.interface.calls import run as run
    from launch.interface.campaign_result import CampaignResult as CampaignResult
    from launch.interface.logs import detect as detect
    from launch.interface.logs import identify as identify
    from launch.interface.run_result import RunResult as RunResult
    from sigmaloop.analysis.analyse import analyse as analyse
    from sigmaloop.analysis.result import Analysis as Analysis
    from sigmaloop.attacker.attacks.base import Attack as Attack
    from sigmaloop.attacker.attacks.base import Tap as Tap
    from sigmaloop.attacker.learners.base import Guess as Guess
    from sigmaloop.attacker.learners.base import Learner as Learner
    from sigmaloop.attacker.learners.base import Overheard as Overheard
    from sigmaloop.base.errors import InputError as InputError
    from sigmaloop.base.errors import RunError as RunError
    from sigmaloop.defender.controllers.base import Controller as Controller
    from sigmaloop.defender.detectors.base import Detector as Detector
    from sigmaloop.defender.detectors.base import Evidence as Evidence
    from sigmaloop.defender.estimators.base import Estimator as Estimator
    from sigmaloop.link.codes.base import Code as Code
    from sigmaloop.plant.nonlinear.base import NonlinearPlant as NonlinearPlant
    from sigmaloop.plant.plant import Plant as Plant
    from sigmaloop.scenario.scenario import Scenario as Scenario
    from sigmaloop.spec.component import parameter as parameter
    from sigmaloop.spec.model import Model as Model
else:
    __getattr__ = lazy_attributes(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
