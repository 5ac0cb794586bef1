"""Command line, provisioning, supervisor, campaigns and reports.

The names in `__all__` are the public interface; modules and everything else in them may change.
"""

from typing import TYPE_CHECKING

from sigmaloop.base.lazy import lazy_attributes

_HOMES = {
    "CampaignResult": "launch.interface.campaign_result",
    "RunResult": "launch.interface.run_result",
    "campaign": "launch.interface.in_results",
    "run": "launch.interface.in_results",
}

__all__ = ["CampaignResult", "RunResult", "campaign", "run"]

if TYPE_CHECKING:
    from launch.interface.campaign_result import CampaignResult
    from launch.interface.in_results import campaign, run
    from launch.interface.run_result import RunResult
else:
    __getattr__ = lazy_attributes(__name__, _HOMES)


def __dir__() -> list[str]:
    return list(__all__)
