"""Command line, provisioning, supervisor, campaigns and reports.

The names in `__all__` are the public interface; modules and everything else in them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

# Imported on first use, so that `sigmaloop --help` answers quickly.
_HOMES = {
    "CampaignResult": "campaigns.result",
    "RunResult": "results",
    "campaign": "campaigns.running",
    "run": "running",
}

__all__ = ["CampaignResult", "RunResult", "campaign", "run"]

if TYPE_CHECKING:
    from launch.campaigns.result import CampaignResult
    from launch.campaigns.running import campaign
    from launch.results import RunResult
    from launch.running import run


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'launch' has no attribute {name!r}")
    return getattr(importlib.import_module(f"launch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
