"""Command line, provisioning, supervisor, campaigns and reports.

The names in `__all__` are the public interface; modules and everything else in them may change.
"""

from typing import TYPE_CHECKING

from sigmaloop.base.lazy import lazy_attributes

_HOMES = {
    "CampaignResult": "campaigns.result",
    "RunResult": "engines.results",
    "campaign": "conducting",
    "run": "engines.running",
}

__all__ = ["CampaignResult", "RunResult", "campaign", "run"]

if TYPE_CHECKING:
    from launch.campaigns.result import CampaignResult
    from launch.conducting import campaign
    from launch.engines.results import RunResult
    from launch.engines.running import run
else:
    __getattr__ = lazy_attributes(__name__, _HOMES)


def __dir__() -> list[str]:
    return list(__all__)
