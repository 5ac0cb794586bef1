"""Who may write to a device: the checks before a run, and one run at a time from this machine."""

import contextlib
import errno
import fcntl
import os
import socket
from collections.abc import Iterator
from importlib.util import find_spec
from urllib.parse import quote

from protocol.addresses import Address
from sigmaloop.base.errors import ArgumentError, InputError
from sigmaloop.spec.modbus import ANY_UNIT, Modbus

ALLOW_REMOTE = "--allow-remote-writes"
_LOCKS = "/tmp"  # not the user's own temporary folder, since all users must meet there


def checked_address(text: str, given: Modbus | None, inputs: int, *, remote: bool) -> Address:
    """Refuses, before anything is sent, a run that could damage a rig by oversight."""
    try:
        address = Address.parse(text, "device")
    except InputError as error:
        raise ArgumentError("device", error.problem) from None
    if inputs and not address.is_loopback:
        if not remote:
            raise ArgumentError(
                "device",
                f"{address.host} is not this machine, and attacks can damage a real rig. If you "
                "may write to it, add allow_remote_writes=True.",
            )
        lacking = ["actuator.min and actuator.max, finite"] * (not given or not given.limited)
        lacking += ["modbus.safe"] * (not given or given.safe is None)
        if lacking:
            raise ArgumentError(
                "device", f"writing beyond this machine needs {', and '.join(lacking)}."
            )
    if find_spec("pyModbusTCP") is None:
        raise ArgumentError("device", "it needs pyModbusTCP; run pip install 'sigmaloop[modbus]'.")
    return address


@contextlib.contextmanager
def claimed(address: Address, wiring: Modbus) -> Iterator[None]:
    """Until the block or the process ends. Each unit behind a gateway is a device of its own."""
    with contextlib.ExitStack() as stack:
        if wiring.inputs.channels and (file := _lock_file(address)) is not None:
            stack.callback(os.close, file)
            length, first = (0, 0) if wiring.unit in ANY_UNIT else (1, wiring.unit)
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, length, first)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise ArgumentError(
                        "device",
                        f"another run on this machine is driving {address.host}:{address.port}; "
                        "wait for it, or stop it.",
                    ) from None
        yield


def _lock_file(address: Address) -> int | None:
    """None in a container that has nowhere to write, and so no other run either."""
    host = address.host
    with contextlib.suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    path = f"{_LOCKS}/sigmaloop-device-{quote(host, safe='')}-{address.port}.lock"
    # Linux refuses O_CREAT on another user's file in a shared folder.
    for flags in (0, os.O_CREAT):
        with contextlib.suppress(OSError):
            file = os.open(path, os.O_RDWR | os.O_NOFOLLOW | flags)
            if flags:
                os.fchmod(file, 0o666)
            return file
    return None
