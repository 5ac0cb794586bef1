"""One run, by either engine."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from threadpoolctl import threadpool_limits

from launch.engines.device import device_warnings
from launch.engines.local import Progress, run_local
from launch.engines.results import RunFolder
from launch.engines.supervisor import Network, supervised_run
from nodes.monitor.recording import folder as run_folder
from protocol.addresses import Address
from sigmaloop.base.errors import ArgumentError
from sigmaloop.scenario.scenario import Scenario, experiment_of

Engine = Literal["network", "local"]

_PLAIN = Network()
_ALWAYS_LOCK_STEP = "clock.mode: the local engine always runs in lock-step."


def run_warnings(scenario: Scenario, engine: Engine, device: Address | None = None) -> list[str]:
    ignored = engine == "local" and experiment_of(scenario).clock.real_time
    own = device_warnings(scenario) if device else [_ALWAYS_LOCK_STEP] * ignored
    return [*scenario.warnings, *own]


@contextlib.contextmanager
def finished_run(
    scenario: Scenario, folder: Path, engine: Engine = "network", *, force: bool = False,
    progress: Progress = lambda steps: None, network: Network = _PLAIN,
) -> Iterator[RunFolder]:  # fmt: skip
    """Run to the end. A live page stays up inside the block. The caller gives the warnings."""
    if network.capture and engine == "local":
        raise ArgumentError("capture", "the local engine has no links to capture; use the network.")
    with run_folder.claimed(folder, scenario.to_toml(), force=force):
        if engine == "network":
            with supervised_run(scenario, folder, progress, network) as summary:
                yield RunFolder(folder, summary)
        else:
            with threadpool_limits(1):  # as in the nodes: a threaded product may round differently
                yield RunFolder(folder, run_local(scenario, folder, progress))


def run_quietly(scenario: Scenario, folder: str | Path, *, force: bool = False) -> RunFolder:
    with finished_run(scenario, Path(folder), force=force) as run:
        return run


def folder_for(out: str | Path | None) -> Path:
    return run_folder.fresh_name(Path("results"), "run") if out is None else Path(out)
