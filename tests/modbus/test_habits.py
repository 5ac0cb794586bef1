"""What real devices do, and that `safe` is the last thing each of them gets."""

import numpy as np
import pytest

from protocol.addresses import Address
from protocol.modbus.client import Device, DeviceError
from sigmaloop import Scenario
from sigmaloop.scenario.scenario import experiment_of
from tests.modbus.devices import floats, words
from tests.modbus.test_device_node import SMALL, round_the_mock
from tests.support import wait_until

INTEGERS = {"type": "uint16", "range": [-0.1, 0.3], "counts": [0, 4000]}


def device_of(mock, plant=SMALL["plant"], **keys):
    modbus = SMALL["modbus"] | {"patience": 60} | keys
    experiment = experiment_of(Scenario(**SMALL | {"plant": plant, "modbus": modbus}))
    return Device(Address.parse(mock.address, ""), experiment.modbus, experiment.model, 1)


@pytest.mark.parametrize("ending", ["completed", "tripped"])
@pytest.mark.parametrize("habit", ["one connection", "busy", "closes", "write-only", "drop"])
def test_a_run_ends_with_safe(mock, habit, ending):
    drop = {"attacks": [{"kind": "drop", "link": "actuator", "start": 4}], "actuator.watchdog": 1}
    ring = round_the_mock(
        mock, {"steps": 5, "modbus.patience": 60} | (drop if ending == "tripped" else {})
    )
    ring.step(4)
    mock.fault = habit
    ring.step(2).nodes["plant"].shut_down()
    assert ring.monitor.summary(over=True)["status"] == ending
    assert mock.writes[-1] == 0.25
    assert ring.device.confirmation == ("acknowledged" if habit == "write-only" else "read back")


@pytest.mark.slow
def test_a_command_that_lands_late_is_reset_and_then_overwritten(mock):
    device, mock.fault = device_of(mock, timeout=0.05), "late"
    with pytest.raises(DeviceError, match="no answer"):
        device.write(np.array([-0.0625]))
    device.make_safe()
    wait_until(lambda: mock.resets)  # so the kernel has nothing left to send again
    assert (mock.settled_writes()[0], mock.writes[-1]) == (0.25, 0.25)
    assert -0.0625 in mock.writes


@pytest.mark.parametrize(
    ("habit", "cause"), [("forgets", r"took it, but then held \[0\]"), ("read-only", "exception 2")]
)
def test_what_is_not_confirmed_is_said_loudly(mock, habit, cause):
    mock.fault = habit
    with pytest.raises(DeviceError, match=f"MAY STILL HOLD ITS LAST COMMAND.*{cause}"):
        device_of(mock, patience=0.2).make_safe()


def test_registers_that_never_read_as_written_need_a_key(mock):
    device, mock.fault = device_of(mock, read_back=False), "forgets"
    device.make_safe()
    assert device.confirmation == "acknowledged"


def test_every_block_of_safe_is_tried_though_the_first_is_refused(mock):
    mock.fault, plant = "refuses block 0", {"A": 0.5, "B": [[1.0] * 70], "C": 1}
    with pytest.raises(DeviceError, match="registers 0 to 121"):
        device_of(mock, plant, patience=0.01).make_safe()
    assert floats([mock.held[each] for each in range(122, 140)]) == [0.25] * 9


def test_a_device_that_closes_after_each_answer_loses_no_sample(mock):
    mock.fault = "closes"
    ring = round_the_mock(mock).step(31)
    assert (ring.monitor.summary(over=True)["unread"], len(mock.writes)) == (0, 30)


def test_a_device_with_function_6_alone(mock):
    mock.fault = "function 6"
    with pytest.raises(DeviceError, match=r"set modbus\.write_function = 6"):
        device_of(mock, inputs=INTEGERS).write(np.array([0.1]))
    device_of(mock, inputs=INTEGERS, write_function=6).make_safe()
    assert mock.held == {0: 3500}


def test_a_device_that_needs_time_after_a_connection(mock):
    mock.fault, mock.y = "slow to wake", 2.0
    device = device_of(mock, connect_delay=0.5)
    wait_until(lambda: _reads(device))  # on a busy machine it may notice the connection late


def _reads(device):
    try:
        return device.read().tolist() == [2.0]
    except DeviceError:
        return False


@pytest.mark.parametrize(
    ("habit", "keys", "cause"),
    [
        ({"fault": "other function"}, {}, "answered function 4 with function 3"),
        ({"fault": 10}, {}, r"exception 10 \(the gateway has no path"),
        ({"unit": 7}, {}, "came from unit 7"),
        ({"y": floats(words(6.2)[::-1])[0]}, {}, '"little" it would be 6.2'),
        ({"y": floats(words(5.0)[::-1])[0]}, {}, '"little" it would be 5'),
        ({"y": 1.0}, {"outputs": INTEGERS}, "holds 16256, outside `counts` of 0 to 4000"),
    ],
)
def test_what_is_no_reading_is_refused_by_its_cause(mock, habit, keys, cause):
    vars(mock).update(habit)
    with pytest.raises(DeviceError, match=cause):
        device_of(mock, **keys).read(first=True)
