"""What a worker does, be it local or on a cluster: from a chunk to its blocks' files."""

import gc
import io
import tempfile
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from launch.campaigns.chunk import Block, Chunk
from launch.campaigns.columns import (
    RESULTS,
    STATUSES,
    TRIAL_COLUMNS,
    WHOLE_RESULTS,
    csv_line,
    number_texts,
    one_line,
)
from nodes.monitor.recording.folder import WriteError
from sigmaloop.base.arrays import AnyArray
from sigmaloop.base.errors import RunError
from sigmaloop.simulation.batch import simulate
from sigmaloop.spec.experiment import Experiment

if TYPE_CHECKING:
    from sigmaloop.scenario.scenario import Scenario

_PARTS = 8  # a failing batch is cut into so many, to find the trials at fault
_LONGEST_ERROR = 300

Results = Mapping[str, AnyArray]
Finished = list[tuple[Block, bytes]]


def compute(chunk: Chunk) -> Finished:
    """Each block as the bytes of an .npz file, so that workers need no disk in common."""
    threadpool_limits(1)  # never undone, since another thread of a Dask worker may be computing
    return [(block, _block_file(chunk, block)) for block in chunk.blocks]


def _run(chunk: Chunk, seeds: range) -> Results:
    if not isinstance(chunk.work, Experiment):
        return _over_the_network(chunk.work, seeds)
    if chunk.bulky and len(seeds) * _PARTS >= chunk.blocks[0].trials:
        gc.collect()  # the codes of the batch before, and their buffers, are in reference cycles
    return simulate(chunk.work, seeds)


def _block_file(chunk: Chunk, block: Block) -> bytes:
    seeds = range(chunk.first_seed + block.first, chunk.first_seed + block.first + block.trials)
    numbers = np.full((len(RESULTS), block.trials), np.nan)
    status = np.full(block.trials, STATUSES.index("failed"), np.int8)
    errors, isolated = [""] * block.trials, [""] * block.trials

    def attempt(first: int, end: int) -> None:
        try:
            results = _run(chunk, seeds[first:end])
        except (Exception, SystemExit) as error:
            if isinstance(error, MemoryError | WriteError) or isinstance(
                error.__cause__, MemoryError
            ):
                # The machine's fault, not the trial's, so it must not be recorded as a result.
                raise RunError(
                    f"a worker ran out of memory or disk ({_sentence(error)}); finished trials are "
                    "kept, so make room or use fewer workers, and run it again."
                ) from None
            errors[first] = _sentence(error) if end - first == 1 else ""
        else:
            numbers[:, first:end] = [results[name] for name in RESULTS]
            status[first:end] = [STATUSES.index(each) for each in results["status"].tolist()]
            isolated[first:end] = results["isolated"].tolist()
            return
        if end - first > 1:  # outside the handler, which keeps the failed batch's arrays alive
            size = -(-(end - first) // _PARTS)
            for start in range(first, end, size):
                attempt(start, min(start + size, end))

    attempt(0, block.trials)
    # Writing digits takes a twentieth of the time, so the workers share that too.
    texts: dict[str, Iterable[str]] = {
        name: number_texts(values, whole=name in WHOLE_RESULTS)
        for name, values in zip(RESULTS, numbers, strict=True)
    }
    texts["isolated"] = isolated
    texts["seed"] = map(str, seeds)
    texts["status"] = [STATUSES[each] for each in status.tolist()]
    texts["error"] = [error and csv_line([error]).rstrip("\n") for error in errors]
    columns = [[chunk.row_start] * block.trials, *(texts[name] for name in TRIAL_COLUMNS)]
    rows = "\n".join([*map(",".join, zip(*columns, strict=True)), ""]).encode()
    file = io.BytesIO()
    np.savez(file, numbers=numbers, status=status, rows=np.frombuffer(rows, np.uint8))
    return file.getvalue()


def _over_the_network(scenario: "Scenario", seeds: range) -> Results:
    from launch.engines.running import run_quietly  # ZeroMQ stays out of the batch workers

    (seed,) = seeds
    scenario = scenario.replace({"seed": seed})
    with tempfile.TemporaryDirectory(prefix="sigmaloop-") as folder:
        try:
            summary = run_quietly(scenario, folder).summary
        except WriteError:
            raise
        except RunError:  # try once more: only a fault of the trial itself is likely to repeat
            summary = run_quietly(scenario, folder, force=True).summary
    results = {name: np.array([summary[name]], float) for name in RESULTS}
    return results | {
        "status": np.array([summary["status"]]),
        "isolated": np.array(["+".join(summary["isolated"])]),
    }


def _sentence(error: BaseException) -> str:
    text = str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
    return one_line(text)[:_LONGEST_ERROR]
