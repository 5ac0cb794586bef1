"""The service that copies the monitor's records to the host as they grow, in the user's name.

It adds each run's report, since the monitor loads no plotting library.

Compose cannot know the user's id, and no unprivileged process can write a file for another. So
this one starts as root, with no network and no bundle, and becomes the user before it reads a byte.
"""

import contextlib
import ctypes
import itertools
import os
import shutil
import sys
import time
from pathlib import Path

from launch.compose import receipts, volumes
from launch.compose.health import HEARTBEAT
from launch.compose.signals import stop_requests
from nodes.monitor.recording.folder import NOT_BEGUN, UNFINISHED, drafted, read_summary
from sigmaloop.base.errors import InputError, RunError

_EVERY = 0.25  # seconds
_GROWING = (".csv", ".pcap")  # once they hold a record, these are only appended to
_CAPABILITY_VERSION = 0x20080522


def become_user(results: Path, clone_file: Path) -> None:
    """The owner of results/, or of the clone if it was Docker that made results/, as root."""
    owner = results.stat()
    if owner.st_uid == 0 and (owner := clone_file.stat()).st_uid != 0:
        os.chown(results, owner.st_uid, owner.st_gid)
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)
    # If the user is root, as also under rootless Docker, setuid has dropped nothing.
    header, nothing = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION, 0), (ctypes.c_uint32 * 6)()
    if ctypes.CDLL(None, use_errno=True).capset(header, nothing) != 0:
        raise OSError(ctypes.get_errno(), "cannot drop capabilities")


def deliver(run: Path, results: Path) -> Path | None:
    """Bring the host's copy up to date, and give it if that changed anything.

    One that the user has since changed or deleted stays so.
    """
    receipt, state = receipts.read(run), receipts.state_of(run)
    if not state or (receipt and receipt.state == state):
        return None
    if receipt is None:
        receipt = receipts.Receipt(_claim(results, run.name), {})
        receipts.write(run, receipt)
        _say(f"copying to results/{receipt.name}")
    (copy := results / receipt.name).mkdir(exist_ok=True)
    # The summary is read first and written last, so that it never tells of rows that are not there.
    small = {name: (run / name).read_bytes() for name in state if not name.endswith(_GROWING)}
    for name in state.keys() - small.keys():
        with (run / name).open("rb") as source, (copy / name).open("a+b") as target:
            target.seek(0)
            if name.endswith(".csv") and target.readline() != source.readline():
                target.truncate(0)  # the header is written anew if the plant proves to be a device
            source.seek(target.seek(0, os.SEEK_END))
            shutil.copyfileobj(source, target)
    for name, data in small.items():
        with drafted(copy / name) as draft:
            draft.write_bytes(data)
    receipts.write(run, receipt._replace(state=state))
    return copy


def _claim(results: Path, stem: str) -> str:
    for count in itertools.count():
        name = f"{stem}-{count}" if count else stem
        with contextlib.suppress(FileExistsError):
            (results / name).mkdir()
            break
    return name


def add_reports(copies: set[Path], *, last_chance: bool) -> set[Path]:
    """Report each copy whose run has ended, and give back the others."""
    going_on = set() if last_chance else {copy for copy in copies if _is_going_on(copy)}
    for copy in sorted(copies - going_on):
        from launch.reports.writing import write_report  # Matplotlib is slow to load

        try:
            _say(f"the report is results/{write_report(copy).relative_to(copy.parent)}")
        except (InputError, RunError) as error:
            _say(f"warning: there is no report of results/{copy.name}: {error}")
    return going_on


def _is_going_on(copy: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return read_summary(copy).get("reason") in (UNFINISHED, NOT_BEGUN)
    return True


def _deliver_all() -> set[Path]:
    changed = set()
    for run in receipts.runs(volumes.RECORDS):
        try:
            changed.add(deliver(run, volumes.RESULTS))
        except FileNotFoundError:
            if not volumes.RESULTS.stat().st_nlink:  # else the monitor has just discarded the run
                raise
    HEARTBEAT.touch()
    return {copy for copy in changed if copy}


def _say(sentence: str) -> None:
    print(f"results: {sentence}", file=sys.stderr, flush=True)


def main() -> None:
    stopping = stop_requests()
    try:
        become_user(volumes.RESULTS, volumes.CLONE_FILE)
        unreported: set[Path] = set()
        while not stopping():
            unreported = add_reports(unreported | _deliver_all(), last_chance=False)
            time.sleep(_EVERY)
        # Compose stops the monitor first, so this copy is final.
        add_reports(unreported | _deliver_all(), last_chance=True)
    except OSError as error:
        _say(
            f"error: cannot write to results/ ({error.strerror}). The records are kept: "
            "mend that, then run `docker compose up results`."
        )
        sys.exit(1)


if __name__ == "__main__":
    main()
