import contextlib

import pytest

from tests.hand_launch.testbed import Terminals


@pytest.fixture
def terminals(tmp_path):
    with contextlib.closing(Terminals(tmp_path)) as terminals:
        yield terminals
