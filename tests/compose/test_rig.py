"""The `device` profile."""

import pytest

import launch

pytestmark = pytest.mark.docker

SCENARIO = """
steps = 40
plant = { name = "quadruple-tank-nonlinear" }
clock = { period = 0.25, timeout = 120 }
modbus = { safe = [1, 2], patience = 120 }
"""
READ_COMMANDS = (
    "from pyModbusTCP.client import ModbusClient\n"
    "print(ModbusClient('127.0.0.1', 5020).read_holding_registers(0, 4))"
)


def test_the_loop_closes_round_the_rig_and_leaves_it_safe_at_every_up(project):
    (project.folder / "rig.toml").write_text(SCENARIO)
    try:
        for _ in range(2):
            before = project.runs()
            project.compose("--profile=device", "up", "--detach", scenario="rig.toml")
            (folder,) = project.wait_until(lambda before=before: project.runs() - before)
            summary = project.finished(folder)
            assert (summary["status"], summary["device"]) == ("completed", True)
            assert summary["unread"] < 40 and summary["unsafe_step"] is None
            assert "x_0" not in launch.RunResult.open(folder).trace
            assert project.python("rig", READ_COMMANDS) == [0x3F80, 0, 0x4000, 0]
            project.wait_until(lambda: not project.inspect("plant")["State"]["Running"])
    finally:
        project.compose("--profile=device", "down")
