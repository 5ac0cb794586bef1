"""`--device` with real processes. Nothing here needs a deadline to be met."""

import asyncio
import contextlib
import signal
import threading

import pytest

import launch
from protocol.messages import ROLES
from sigmaloop import Scenario
from tests.hand_launch.testbed import Terminals, free_ports
from tests.modbus.devices import LOOPBACK, floats, served, words
from tests.rings import is_gone, node_processes
from tests.support import PATIENCE, command, rows_written, started, wait_until

SCENARIO = """
steps = 100000
plant = { A = 0.5, B = 1, C = 1 }
clock = { period = 0.2, timeout = 120 }
actuator = { min = -1, max = 1 }
modbus = { safe = 0.75, timeout = 60, patience = 120 }
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "rig.toml").write_text(SCENARIO)
    return tmp_path / "rig.toml"


@contextlib.contextmanager
def running(file, mock, *options):
    out = file.with_name("run")
    with started("run", file, "--device", mock.address, "--out", out, *options) as run:
        wait_until(lambda: run.poll() is not None or (rows_written(out) and mock.writes))
        yield run, node_processes(run)


def test_a_whole_run_ends_safe_and_says_what_it_cannot_know(file, mock, tmp_path):
    mock.y = 50.0
    options = "--device", mock.address, "--set", "steps=8", "--set", "safety.max=40"
    done = command("run", file, *options, "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert "its true state is unknown" in done.stdout and "y_0 from -inf to 40" in done.stdout
    run = launch.RunResult.open(tmp_path / "run")
    assert run.summary["safe_input"] == "read back"
    assert mock.writes[-1] == 0.75 and run.summary["unsafe_steps"] == 8 - run.summary["unread"]
    assert not {"x_0", "delta_e", "delta_z"} & run.trace.keys()
    assert mock.address not in (run.folder / "scenario.toml").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_safe_is_written_when_the_command_is_stopped(file, mock, number):
    with running(file, mock) as (run, nodes):
        run.send_signal(number)
        wait_until(lambda: is_gone(nodes["plant"]))
    assert mock.writes[-1] == 0.75


@pytest.mark.slow
@pytest.mark.parametrize("role", ["plant", "attacker", "monitor"])
def test_safe_is_written_when_a_node_dies(file, mock, role):
    with running(file, mock) as (run, nodes):
        nodes[role].kill()
        assert run.wait(PATIENCE) == 1
        assert f"the {role} was killed" in run.stderr.read()
    assert mock.writes[-1] == 0.75


ENDINGS = {
    "Ctrl-C": lambda run, nodes: run.send_signal(signal.SIGINT),
    "run killed": lambda run, nodes: run.kill(),
    "plant killed": lambda run, nodes: nodes["plant"].kill(),
    "plant frozen": lambda run, nodes: nodes["plant"].suspend(),
}


@pytest.mark.slow
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("habit", ["one connection", "busy", "closes", "silent", "late"])
def test_safe_comes_last_whatever_the_device_does_and_however_the_run_ends(
    file, mock, habit, ending
):
    patience = 10 if ending == "plant frozen" else 120
    with running(file, mock, f"--set=modbus.patience={patience}") as (run, nodes):
        asked, mock.fault = len(mock.functions), habit
        wait_until(lambda: len(mock.functions) > asked and mock.fault != "late")
        ENDINGS[ending](run, nodes)
        run.wait(PATIENCE)
        wait_until(lambda: is_gone(nodes["plant"]))
        message = run.stderr.read()
    assert mock.settled_writes()[-1] == 0.75
    assert "MAY STILL HOLD" not in message


@pytest.mark.slow
def test_a_second_run_is_refused_and_writes_nothing(file, mock, tmp_path):
    with running(file, mock):
        alias = mock.address.replace(LOOPBACK, "localhost")
        done = command("run", file, "--device", alias, "--out", tmp_path / "second")
        assert done.returncode == 2
        assert "another run on this machine is driving" in done.stderr
        assert 0.75 not in mock.writes


@pytest.mark.slow
def test_python_runs_on_a_device_and_names_a_limit_that_no_sensor_watches(file, mock):
    plant = {"A": [[0.5, 1], [0, 0.5]], "B": [[0], [1]], "C": [[1, 0]], "states": ["level", "flow"]}
    scenario = Scenario.load(file, {"plant": plant, "steps": 5, "safety.max": 99})
    with pytest.warns(UserWarning) as caught:
        result = launch.run(scenario, device=mock.address)
    assert "no sensor reads flow by itself" in str(caught[0].message)
    assert (result.summary["device"], mock.writes[-1]) == (True, 0.75)


@pytest.mark.slow
def test_an_absurd_first_reading_ends_the_run_before_any_write(file, mock, tmp_path):
    (mock.y,) = floats(words(6.2)[::-1])
    done = command("run", file, "--device", mock.address, "--out", tmp_path / "run")
    assert (done.returncode, mock.writes) == (1, [])
    assert 'word_order = "little" it would be 6.2' in done.stderr


@pytest.mark.slow
def test_a_device_that_is_lost_is_not_said_to_be_safe(file, mock):
    with running(file, mock, "--set", "modbus.patience=8") as (run, _):
        mock.fault = "gone"
        assert run.wait(PATIENCE) == 1
        message = run.stderr.read()
    assert "registers 0 to 1" in message and message.count("MAY STILL HOLD ITS LAST COMMAND") == 1
    assert command("report", file.with_name("run")).returncode == 0


@pytest.mark.slow
def test_a_device_that_never_answers_a_read_is_never_written(file, mock, tmp_path):
    mock.fault = "exception"
    options = "--device", mock.address, "--set", "modbus.patience=0.5", "--out", tmp_path / "run"
    done = command("run", file, *options)
    assert (done.returncode, mock.writes) == (1, []) and "exception 4" in done.stderr


@pytest.mark.slow
def test_the_plants_node_takes_the_flag_and_the_monitor_learns_of_it(file, mock, tmp_path):
    terminals, flag = Terminals(tmp_path), f"--device={mock.address}"
    try:
        terminals.provision(Scenario.load(file, {"steps": 8, "clock.mode": "wall-clock"}))
        for role in ROLES:
            terminals.start(role, *[flag] * (role == "plant"), module=True)
        terminals.finish()
    finally:
        terminals.close()
    assert launch.RunResult.open(terminals.out).summary["device"] and mock.writes[-1] == 0.75


@pytest.mark.slow
def test_the_two_commands_meet_on_scaled_integers(file, tmp_path):
    keys = [
        '--set=modbus.outputs={table="holding", first=9, type="int16", range=[-50, 50]}',
        '--set=modbus.inputs={type="uint16", range=[-1, 1], counts=[0, 4095]}',
    ]
    with served(file, *keys, "--hold") as (port, text):
        device = "--device", f"localhost:{port}"
        done = command("run", file, *keys, *device, "--set=steps=20", "--out", tmp_path / "run")
    assert done.returncode == 0 and "0 to 4095 for -1 to 1" in text, done.stderr
    y = launch.RunResult.open(tmp_path / "run").trace["y_0"]
    assert 0 < abs(y[y == y]).max() < 12


@contextlib.contextmanager
def pymodbus_plant(history):
    """x⁺ = 1.1 x + u from 5, which takes a step at each write."""
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    async def action(function, first, address, count, current, written):
        if written:
            history.append(1.1 * history[-1] + floats(written)[0])
        elif function == 4:
            current[:2] = words(history[-1])

    async def start():
        bits = [SimData(0, values=False, datatype=DataType.BITS)]
        tables = [[SimData(0, count=2, datatype=DataType.REGISTERS)] for _ in range(2)]
        device = SimDevice(1, (bits, bits, *tables), action=action)
        server = ModbusTcpServer(device, address=(LOOPBACK, port))
        await server.serve_forever(background=True)
        return server

    (port,), loop = free_ports(1), asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    server = asyncio.run_coroutine_threadsafe(start(), loop).result()
    yield port
    asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
    loop.call_soon_threadsafe(loop.stop)


@pytest.mark.slow
def test_the_loop_holds_an_unstable_plant_that_pymodbus_serves(file, tmp_path):
    history, keys = [5.0], ["--set=plant.A=1.1", "--set=plant.x0=5", "--out", tmp_path / "run"]
    with (
        pymodbus_plant(history) as port,
        started("run", file, "--device", f"{LOOPBACK}:{port}", *keys) as run,
    ):
        wait_until(lambda: run.poll() is not None or abs(history[-1]) < 1e-3)
        assert run.poll() is None, run.stderr.read()
        run.terminate()
        run.wait(PATIENCE)
    assert len(history) > 8 and history[-1] > 0.7  # `safe` came last
