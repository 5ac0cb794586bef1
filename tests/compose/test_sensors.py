"""A container and a bundle for each sensor device."""

import json

import pytest

from sigmaloop import Scenario
from tests.compose.project import docker, summary_of
from tests.hand_launch.testbed import local_trace

pytestmark = pytest.mark.docker

DEVICES = ["sensor-wheel", "sensor-radar", "sensor-gps"]


def test_one_command_gives_each_device_a_container_and_only_its_own_bundle(project, tmp_path):
    refused = project.compose("up", "--detach", scenario="vehicle", check=False)
    assert refused.returncode
    assert "make compose SCENARIO=vehicle" in project.compose("logs", "provision").stdout
    scenario = Scenario.load("vehicle", {"steps": 80, "seed": 3, "clock.period": 0})
    (project.folder / "three.toml").write_text(scenario.replace({"clock.timeout": 120}).to_toml())
    try:
        folder = project.make_compose("three.toml")
        assert project.finished(folder)["status"] == "completed"
        assert (folder / "trace.csv").read_bytes() == local_trace(scenario, tmp_path)
        assert [each["attacked"] for each in summary_of(folder)["sensors"]] == [0, 0, 30]
        assert docker("wait", *map(project.container, DEVICES)).stdout.split() == ["0"] * 3
        for role in DEVICES:
            (mount,) = project.inspect(role)["Mounts"]
            assert (mount["Name"], mount["RW"]) == (f"{project.name}_{role}", False)
        cards = json.loads(project.page("/snapshot.json"))["sensors"]
        assert [each["name"] for each in cards] == ["wheel", "radar", "gps"]
    finally:
        project.compose("-f", "docker-compose.yml", "-f", ".sensors.json", "down", "--volumes")
