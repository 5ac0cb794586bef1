import os
import signal

import pytest

from sigmaloop import InputError
from sigmaloop.base import sharing


@pytest.fixture(autouse=True)
def two_helpers(monkeypatch):
    monkeypatch.setattr(sharing, "_spare_cores", lambda: 2)


def test_the_copies_do_jobs_while_this_process_is_busy():
    waiting, done = os.pipe()
    jobs = {name: lambda: os.write(done, b".") and os.getpid() for name in "abc"}
    with sharing.shared(jobs) as results:
        assert b"".join(os.read(waiting, 1) for _ in jobs) == b"..."
        by_whom = results(lambda share: None)
    assert sorted(by_whom) == list("abc")
    assert os.getpid() not in by_whom.values()


def test_a_job_whose_copy_dies_or_fails_is_done_here():
    here = os.getpid()

    def fatal():
        return "done" if os.getpid() == here else os.kill(os.getpid(), signal.SIGKILL)

    def wrong():
        raise InputError("key", "it is wrong.")

    with sharing.shared({"a": fatal, "b": fatal}) as results:
        assert results(lambda share: None) == {"a": "done", "b": "done"}
    with sharing.shared({"a": wrong}) as results, pytest.raises(InputError, match="it is wrong"):
        results(lambda share: None)


def test_no_copy_outlives_an_error():
    heard, told = os.pipe()

    def endless():
        os.write(told, str(os.getpid()).encode())
        signal.pause()

    with pytest.raises(KeyboardInterrupt), sharing.shared({"a": endless}):
        helper = int(os.read(heard, 20))
        raise KeyboardInterrupt
    with pytest.raises(ProcessLookupError):
        os.kill(helper, 0)
