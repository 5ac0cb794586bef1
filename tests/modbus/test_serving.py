"""`sigmaloop serve`, driven by programs that share nothing with it."""

import contextlib
import random
import re
import shutil
import socket
import subprocess

import numpy as np
import pytest
from pymodbus.client import ModbusTcpClient

from launch.engines.serving import StepClock
from protocol.addresses import Address
from protocol.modbus.bank import Bank
from protocol.modbus.client import Device
from protocol.modbus.server import MOST_CLIENTS, serving
from sigmaloop import InputError, Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.spec.modbus import register_map
from tests.modbus.devices import LOOPBACK, exchange, floats, receive, served, words
from tests.nonlinear.physics import tank_levels
from tests.support import PATIENCE, model_of, wait_until

QUIET_TANK = "quadruple-tank-nonlinear", "--set=clock.period=0.002", "--set=plant.truth={Q=0, R=0}"
ANSWERS = {  # to a request, in hexadecimal
    "04 0000 0002": "04 04 3f800000",
    "03 0001 0001": "03 02 0000",
    "06 0000 4040": "06 0000 4040",
    "10 0000 0002 04 40400000": "10 0000 0002",
    "01 0000 0001": "81 01",
    "07": "87 01",
    "04 0000 0000": "84 03",
    "04 ffff 007e": "84 03",
    "04 0003 0002": "84 02",
    "03 ffff 0002": "83 02",
    "04 0000": "84 03",
    "03 0000 0001 00": "83 03",
    "06 0002 0001": "86 02",
    "10 0001 0002 04 00000000": "90 02",
    "10 0000 0002 03 000000": "90 03",
    "10 0000 0002 04 0000": "90 03",
    "10 0000 0000 00": "90 03",
}


@pytest.fixture
def address():
    bank = Bank(register_map(None, 2, 1), np.array([2.0]))
    bank.show(np.array([1.0, -1.0]))
    with serving(Address(LOOPBACK, 0), bank) as bound:
        yield bound


def connected(address):
    return socket.create_connection(address)


def still_answers(address):
    with connected(address) as connection:
        return exchange(connection, bytes.fromhex("04 0000 0002")).hex() == "04043f800000"


def test_each_request_gets_the_specifications_answer_on_one_connection(address):
    with connected(address) as connection:
        for request, answer in ANSWERS.items():
            assert exchange(connection, bytes.fromhex(request)) == bytes.fromhex(answer), request
        assert exchange(connection, bytes.fromhex("04 0000 0001"), unit=9).hex() == "840b"
        assert exchange(connection, bytes.fromhex("04 0000 0001"), unit=255)[0] == 4


def test_another_protocol_is_ignored_and_an_impossible_length_ends_the_connection(address):
    with connected(address) as connection:
        connection.sendall(bytes.fromhex("0001 0005 0002 01 07"))
        assert exchange(connection, b"\x07") == b"\x87\x01"
        connection.sendall(bytes.fromhex("0001 0000 ffff 01"))
        assert receive(connection, 1) == b""
    assert still_answers(address)


@pytest.mark.slow
def test_noise_and_idle_clients_do_not_stop_it(address):
    rng = random.Random(0)
    with contextlib.ExitStack() as stack:
        for _ in range(2 * MOST_CLIENTS):
            stack.enter_context(connected(address)).sendall(rng.randbytes(rng.randrange(12)))
        assert still_answers(address)
    with connected(address) as connection:
        for _ in range(1000):
            request = bytes([rng.choice([3, 4, 6, 16, rng.randrange(256)])])
            request += bytes(rng.choices([0, 0, 1, 2, 4, 255], k=rng.randrange(10)))
            assert exchange(connection, request)[0] | 0x80 == request[0] | 0x80


def test_a_port_in_use_is_named(address):
    with pytest.raises(InputError, match="--listen: cannot listen on"), serving(address, None):
        pass


def test_many_channels_cross_in_several_requests():
    eye = np.eye(70)
    scenario = Scenario(plant={"A": eye / 2, "B": eye, "C": eye}, modbus={"timeout": 120})
    layout, values = experiment_of(scenario).modbus, np.arange(70.0)
    bank = Bank(layout, 0 * values)
    bank.show(-values)
    with (
        serving(Address(LOOPBACK, 0), bank) as bound,
        contextlib.closing(Device(bound, layout, model_of(scenario), 1)) as device,
    ):
        assert device.read().tolist() == (-values).tolist()
        device.write(values)
    assert bank.take_command()[0].tolist() == values.tolist()


@pytest.mark.parametrize("writers_period", [1.0, 1.1, 0.93])
@pytest.mark.parametrize("phase", [0.01, 0.3, 0.99])
def test_the_steps_move_clear_of_a_writer_but_keep_real_time(phase, writers_period):
    clock, writes = StepClock(1.0, 1.0), phase + writers_period * np.arange(300)
    for step in range(200):
        assert abs(clock.due - 1 - step) <= 1
        clock.tick(writes[writes < clock.due].max(initial=phase))
    assert writers_period != 1 or (clock.due - phase) % 1 == pytest.approx(0.5)


@pytest.mark.slow
def test_pymodbus_drives_the_tanks_to_their_known_levels():
    with (
        served(*QUIET_TANK) as (port, text),
        ModbusTcpClient(LOOPBACK, port=port, timeout=PATIENCE) as plc,
    ):
        assert "input registers 2 to 3" in text and "holding registers 0 to 1" in text
        assert floats(plc.read_holding_registers(0, count=4).registers) == [3, 3]
        assert not plc.write_registers(0, words(2.5, 2.5)).isError()
        wait_until(
            lambda: (
                floats(plc.read_input_registers(0, count=4).registers)
                == pytest.approx(tank_levels(2.5)[:2] / 2, rel=1e-3)
            )
        )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
def test_mbpoll_drives_them_too():
    with served(*QUIET_TANK, "--hold") as (port, _):

        def mbpoll(table, *values):
            line = ["mbpoll", "-1", "-0", "-B", "-o10", f"-p{port}", "-r0", f"-t{table}:float"]
            line += [LOOPBACK, *values] if values else ["-c2", LOOPBACK]
            text = subprocess.check_output(line, text=True)
            return [float(each) for each in re.findall(r"^\[\d+\]:\s+(\S+)", text, re.M)]

        assert mbpoll(3) == mbpoll(3)
        mbpoll(4, "2", "2")
        wait_until(lambda: mbpoll(3) == pytest.approx(tank_levels(2)[:2] / 2, rel=1e-3))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_finds_no_malformed_frame(address, tmp_path, monkeypatch):
    """It reads the bytes that our client and our server really sent, and a few exceptions."""
    frames, send = [], socket.socket.sendall

    def noting(self, data):
        frames.append(("O" if self.getsockname()[1] == address.port else "I", data))
        return send(self, data)

    monkeypatch.setattr(socket.socket, "sendall", noting)
    with contextlib.closing(Device(address, None, model_of(Scenario(plant="miao")), 120)) as device:
        device.write(device.read()[:1])
    with connected(address) as connection:
        for request in ("03 0000 0002", "06 0000 4040", "01 0000 0001", "04 0003 0002"):
            exchange(connection, bytes.fromhex(request))
    dump = "".join(f"{way}\n0000 {data.hex(' ')}\n" for way, data in frames)
    file = tmp_path / "modbus.pcap"
    line = ["text2pcap", "-D", "-T", "40000,502", "-", file]
    subprocess.run(line, input=dump, text=True, check=True)
    fields = ["-e", "modbus.func_code", "-e", "modbus.exception_code", "-e", "_ws.malformed"]
    rows = subprocess.check_output(["tshark", "-r", file, "-T", "fields", *fields], text=True)
    assert rows.split() == ["4", "4", "16", "16", "3", "3", "6", "6", "1", "1", "1", "4", "4", "2"]
