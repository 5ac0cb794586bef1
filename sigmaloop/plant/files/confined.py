"""Reading in a process of its own, for libraries that a damaged file can crash or blow up."""

import contextlib
import faulthandler
import os
import resource
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from sigmaloop.base.child import Died, in_fork
from sigmaloop.base.errors import InputError

Content = TypeVar("Content")

_SPARE_BYTES, _BYTES_A_BYTE, _MOST_BYTES = 2**27, 40, 2**31
_SECONDS = 120  # of processor time


def confined(read: Callable[[], Content], size: int, damaged: InputError) -> Content:
    """What `read` gives, for a file that unpacks to `size` bytes. Import its libraries first."""

    def confine_and_read() -> Content:
        faulthandler.disable()
        warnings.simplefilter("ignore")  # about variables that the plant does not need
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        _limit(resource.RLIMIT_CORE, 0)
        _limit(resource.RLIMIT_CPU, _SECONDS)
        with contextlib.suppress(OSError):  # only Linux has this file, and heeds the limit
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            room = min(_SPARE_BYTES + _BYTES_A_BYTE * size, _MOST_BYTES)
            _limit(resource.RLIMIT_AS, pages * resource.getpagesize() + room)
        return read()

    try:
        content: Content = in_fork(confine_and_read)
    except Died:  # of a crash, or of one of the dozen types by which the libraries report damage
        raise damaged from None
    return content


def _limit(kind: int, most: int) -> None:
    with contextlib.suppress(ValueError):  # a lower one is in force
        resource.setrlimit(kind, (most, most))
