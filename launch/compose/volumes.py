"""The volumes that the containers share, and the small files by which they keep in step."""

import fcntl
import json
import os
from pathlib import Path
from typing import NamedTuple, TextIO

from protocol.addresses import Address
from protocol.messages import Role

BUNDLES = Path("/bundles")  # a volume for each role
SCENARIO = Path("/scenario")  # the host's folder that holds the scenario file
RECORDS = Path("/records/results")  # where the monitor writes
RESULTS = Path("/results")  # the host's results/
CLONE_FILE = Path("/docker-compose.yml")  # its owner is the user
RIG = Address("rig", 5020)  # the service of the `device` profile
RIG_SCENARIO = BUNDLES / "rig" / "scenario.toml"

Service = str  # a role, or "rig"

_TICKET, _SPENT = "ticket.json", "spent"


class Ticket(NamedTuple):
    """Written beside a bundle once all are whole."""

    session: str
    request: str = ""  # the plant's only: a digest of the scenario that was asked for
    on_rig: bool = False  # the plant's only


def read_ticket(role: Service) -> Ticket | None:
    try:
        return Ticket(*json.loads((BUNDLES / role / _TICKET).read_text()))
    except FileNotFoundError:
        return None


def issue_ticket(role: Service, ticket: Ticket) -> None:
    write_whole(BUNDLES / role / _TICKET, json.dumps(ticket))


def withdraw_ticket(role: Service) -> None:
    (BUNDLES / role / _TICKET).unlink(missing_ok=True)


def spend(role: Role, ticket: Ticket) -> TextIO | None:
    """None if the ticket was used before. Else a file to keep open while the role runs."""
    path = BUNDLES / role / _SPENT
    if path.exists() and path.read_text() == ticket.session:
        return None
    mark = path.open("w")
    fcntl.flock(mark, fcntl.LOCK_EX)
    mark.write(ticket.session)
    mark.flush()
    return mark


def rig_is_here() -> TextIO:
    """A file to keep open, by which `is_running("rig")` tells that the profile is on."""
    mark = (BUNDLES / "rig" / _SPENT).open("w")
    fcntl.flock(mark, fcntl.LOCK_EX)
    return mark


def is_running(role: Service) -> bool:
    """For a role that spends its ticket. The kernel drops the lock however the container ends."""
    try:
        with (BUNDLES / role / _SPENT).open() as mark:
            fcntl.flock(mark, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False


def write_whole(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.{os.getuid()}.draft")
    draft.write_text(text)
    draft.replace(path)
