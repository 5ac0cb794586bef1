"""A run for a person to watch: paced, with the live page."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from launch.engines.local import Progress
from launch.engines.results import RunFolder
from launch.engines.running import claimed_folder
from launch.engines.supervisor import Watch, supervised_run
from protocol.addresses import Address
from sigmaloop.scenario.scenario import Scenario, experiment_of, table_of_scenario
from sigmaloop.spec.experiment import Clock

_SLOWEST_STEP, _LONGEST_SHOW = 0.1, 40.0  # seconds


@contextlib.contextmanager
def watched_run(
    scenario: Scenario,
    out: Path | None,
    *,
    force: bool,
    capture: bool,
    progress: Progress,
    announce: Callable[[str], None],
    device: Address | None = None,
) -> Iterator[RunFolder]:
    """Run to the end, giving `announce` the page's URL. The page stays up inside the block."""
    watch = Watch(watchable_clock(scenario), announce)
    with (
        claimed_folder(scenario, out, force=force) as folder,
        supervised_run(scenario, folder.absolute(), progress, capture, watch, device) as summary,
    ):
        yield RunFolder(folder, summary)


def watchable_clock(scenario: Scenario, longest: float = _LONGEST_SHOW) -> Clock:
    """The scenario's own pace if it sets one, even 0. In lock-step no pace changes the trace."""
    clock = experiment_of(scenario).clock
    if clock.real_time or "period" in table_of_scenario(scenario)["clock"]:
        return clock
    return replace(clock, period=min(_SLOWEST_STEP, longest / scenario.steps))
