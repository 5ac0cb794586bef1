"""Reading in a process of its own, for libraries that a damaged file can crash or blow up."""

import contextlib
import faulthandler
import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn, TypeVar

from sigmaloop.base.errors import InputError

Content = TypeVar("Content")

_SPARE_BYTES, _BYTES_A_BYTE, _MOST_BYTES = 2**27, 40, 2**31
_SECONDS = 120  # of processor time


def confined(read: Callable[[], Content], size: int, damaged: InputError) -> Content:
    """What `read` gives, for a file that unpacks to `size` bytes. Import its libraries first."""
    receiving, sending = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # the child needs no thread's lock
        child = os.fork()
    if not child:
        _serve(read, min(_SPARE_BYTES + _BYTES_A_BYTE * size, _MOST_BYTES), sending, damaged)
    os.close(sending)
    try:
        with os.fdopen(receiving, "rb") as pipe:
            answer: Content | InputError = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        raise damaged from None
    finally:
        with contextlib.suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if isinstance(answer, InputError):
        raise answer
    return answer


def _serve(read: Callable[[], object], room: int, pipe: int, damaged: InputError) -> NoReturn:
    try:
        faulthandler.disable()
        warnings.simplefilter("ignore")  # about variables that the plant does not need
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        _limit(resource.RLIMIT_CORE, 0)
        _limit(resource.RLIMIT_CPU, _SECONDS)
        with contextlib.suppress(OSError):  # only Linux has this file, and heeds the limit
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            _limit(resource.RLIMIT_AS, pages * resource.getpagesize() + room)
        try:
            answer = read()
        except InputError as error:
            answer = error
        except Exception:  # the libraries report a damaged file by a dozen types
            answer = damaged
        with os.fdopen(pipe, "wb") as file:
            pickle.dump(answer, file, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)


def _limit(kind: int, most: int) -> None:
    with contextlib.suppress(ValueError):  # a lower one is in force
        resource.setrlimit(kind, (most, most))
