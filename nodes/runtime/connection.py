"""A role's bundle and sockets, from its command line."""

import argparse
import contextlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from nodes.roles.handshake import FOREIGN
from nodes.runtime.process import Process
from protocol import bundle as bundles
from protocol.addresses import Address
from protocol.bundle import Bundle
from protocol.messages import Role
from protocol.transport import Sockets
from sigmaloop.base.errors import InputError


class Connection(NamedTuple):
    bundle: Bundle
    sockets: Sockets
    peers: dict[Role, Address]


@contextlib.contextmanager
def connect(options: argparse.Namespace, process: Process) -> Iterator[Connection]:
    role = process.role
    bundle = process.from_supervisor() if process.supervised else bundles.read(options.bundle, role)
    assert isinstance(bundle, Bundle)
    process.role = bundle.role  # a device's has its name
    if getattr(options, "sensor", None) and "sensor" not in bundle.peers:
        raise InputError(
            "--sensor", "there are several; provision with --address sensor-NAME=HOST:PORT."
        )

    def address(flag: str, provisioned: str) -> Address:
        default = Address.parse(provisioned, "--bundle")
        return Address.parse(getattr(options, flag, None) or provisioned, f"--{flag}", default)

    listen = address("listen", bundle.listen)
    peers = {peer: address(peer, where) for peer, where in bundle.peers.items()}
    np.seterr(all="ignore")  # hostile numbers are judged by their value, not by a warning
    with contextlib.closing(Sockets(bundle, listen, peers, options.supervised)) as sockets:
        process.log(f"listening on {listen}")
        yield Connection(bundle, sockets, peers)


def log_refusals(sockets: Sockets, process: Process) -> None:
    for peer in sockets.refusals():
        process.log(FOREIGN.format(peer=f"the {peer}, which is" if peer else "a node"))


def listed(roles: Iterable[str]) -> str:
    *others, last = [f"the {role}" for role in roles]
    return f"{', '.join(others)} and {last}" if others else last
