import pytest

from tests.modbus.devices import Mock


@pytest.fixture
def mock():
    with Mock() as device:
        yield device
        device.shutdown()
