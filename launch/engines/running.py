"""One run, by either engine."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

from threadpoolctl import threadpool_limits

from launch.engines.local import run_local
from launch.engines.results import RunFolder
from launch.engines.supervisor import run_network
from nodes.monitor.recording import folder as run_folder
from protocol.addresses import Address
from sigmaloop.base.errors import ArgumentError
from sigmaloop.scenario.scenario import Scenario, experiment_of

Engine = Literal["network", "local"]

_ALWAYS_LOCK_STEP = "clock.mode: the local engine always runs in lock-step."


def run_warnings(scenario: Scenario, engine: Engine) -> list[str]:
    ignored = engine == "local" and experiment_of(scenario).clock.real_time
    return [*scenario.warnings, *[_ALWAYS_LOCK_STEP] * ignored]


def run_quietly(
    scenario: Scenario,
    out: str | Path | None,
    engine: Engine = "network",
    *,
    force: bool = False,
    capture: bool = False,
    progress: Callable[[int], None] | None = None,
    device: Address | None = None,
) -> RunFolder:
    """The caller gives the warnings, in its own way."""
    if capture and engine == "local":
        raise ArgumentError("capture", "the local engine has no links to capture; use the network.")
    progress = progress or (lambda steps: None)
    with claimed_folder(scenario, out, force=force) as folder:
        if engine == "network":
            summary = run_network(
                scenario, folder.absolute(), progress, capture=capture, device=device
            )
            return RunFolder(folder, summary)
        with threadpool_limits(1):  # as in the nodes: a threaded product may round differently
            return RunFolder(folder, run_local(scenario, folder, progress))


def folder_for(out: str | Path | None) -> Path:
    return run_folder.fresh_name(Path("results"), "run") if out is None else Path(out)


@contextlib.contextmanager
def claimed_folder(scenario: Scenario, out: str | Path | None, *, force: bool) -> Iterator[Path]:
    folder = folder_for(out)
    with run_folder.claimed(folder, scenario.to_toml(), force=force):
        yield folder
