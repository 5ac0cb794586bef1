"""Running chunks on a Dask cluster. Everything travels in messages, so no disk is shared."""

import itertools
import pickle
import queue
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from importlib.util import find_spec
from typing import Any

from launch.campaigns.chunk import Chunk
from launch.campaigns.computing import Finished, compute
from launch.campaigns.folder import versions
from sigmaloop.base.errors import ArgumentError, RunError

_CHUNKS_A_THREAD = 3  # in flight: enough to keep the workers busy, few enough to bound memory
_POLL = 2.0  # seconds between looks at the cluster's size


def check_scheduler(address: str) -> None:
    if find_spec("distributed") is None:
        raise ArgumentError("scheduler", "this needs Dask; pip install 'sigmaloop[cluster]'.")
    from distributed.comm.addressing import get_address_host_port

    try:
        get_address_host_port(address, strict=False)
    except (ValueError, TypeError, NotImplementedError):
        raise ArgumentError(
            "scheduler", f"'{address}' is not an address; give one like tcp://127.0.0.1:8786."
        ) from None
    if address.lower().startswith(("tls:", "wss:")):
        _check_certificates()


def _check_certificates() -> None:
    import distributed

    dask: Any = distributed
    try:
        context = dask.Security().get_connection_args("client")["ssl_context"]
    except (OSError, ValueError) as error:
        raise ArgumentError("scheduler", f"Dask's TLS files cannot be used ({error}).") from None
    if context is None:
        raise ArgumentError(
            "scheduler",
            "TLS needs certificates; set distributed.comm.tls.ca-file and client.cert in Dask's "
            "configuration, or use tcp://.",
        )


def run_on_cluster(
    chunks: Iterator[Chunk], address: str, say: Callable[[str], None]
) -> Generator[Finished, None, None]:
    """Each chunk's blocks, as they finish. Dask gives a lost worker's chunks to the others."""
    import distributed

    dask: Any = distributed
    try:
        client = dask.Client(address, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError, ImportError) as error:
        raise RunError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`."
        ) from None
    try:
        yield from _gather(client, chunks, say)
    except dask.KilledWorker:
        raise RunError(
            "one chunk killed several Dask workers; finished trials are kept, so check their "
            "memory limit and any plug-in, and run it again."
        ) from None
    except ImportError as error:
        raise RunError(f"the cluster lacks a module ({error}); install sigmaloop there.") from None
    except RunError:
        raise
    except Exception as error:  # Dask has many kinds for a connection that has closed
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise RunError(f"the cluster failed ({error!r}); see its workers' logs.") from error
        raise RunError(
            f"the scheduler at {address} was lost ({type(error).__name__}); finished trials are "
            "kept, so run it again."
        ) from None
    finally:
        client.close()


def _gather(client: Any, chunks: Iterator[Chunk], say: Callable[[str], None]) -> Iterator[Finished]:
    pending: set[Any] = set()  # Dask drops the work of a future that nobody holds
    completed: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads, counted = None, -_POLL
    while True:
        if threads is None or time.monotonic() - counted >= _POLL:
            before, threads, counted = threads, sum(client.nthreads().values()), time.monotonic()
            if not threads and before != 0:
                say("the scheduler has no workers; waiting for a `dask worker` to join.")
        room = max(0, _CHUNKS_A_THREAD * max(threads, 1) - len(pending))
        for chunk in itertools.islice(chunks, room):
            # As bytes, the chunk is neither searched by Dask nor unpickled by another version.
            future = client.submit(compute_there, versions(), pickle.dumps(chunk), pure=False)
            future.add_done_callback(completed.put)
            pending.add(future)
        if not pending:
            return
        try:
            future = completed.get(timeout=_POLL)
        except queue.Empty:
            continue
        pending.remove(future)
        yield future.result()


def compute_there(wanted: dict[str, str], chunk: bytes) -> Finished:
    for name, version in versions().items():
        if wanted.get(name) != version:
            raise RunError(
                f"a Dask worker has {name} {version} and this machine has {wanted.get(name)}; "
                "install the same on both."
            )
    return compute(pickle.loads(chunk))
