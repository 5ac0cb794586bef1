"""On the wall clock, the loop outlives any of its four roles."""

import csv

import pytest

from tests.compose.project import summary_of
from tests.support import rows_written

pytestmark = pytest.mark.docker

SCENARIO = """
steps = 100000
plant = { A = [[0.5]], B = [[1]], C = [[1]] }
coding = { kind = "keyed" }
clock = { mode = "wall-clock", period = 0.2, timeout = 120 }
"""


def loop_is_closed(folder, since):
    """Whether in some step from `since` on, a new command went all the way to the plant."""
    text = (folder / "trace.csv").read_text()
    rows = list(csv.DictReader(text[: text.rfind("\n")].splitlines()))[since:]
    return any(
        abs(float(row["u_0"]) - float(row["applied_0"])) < 1e-6 < abs(float(row["u_0"]))
        and abs(float(row["z_0"])) > 0
        for row in rows
    )


def test_the_loop_recovers_from_each_restart(project):
    (project.folder / "real-time.toml").write_text(SCENARIO)
    folder = project.up("real-time.toml")
    project.wait_until(lambda: rows_written(folder) and loop_is_closed(folder, 0))
    keys = project.bundle("sensor")

    def recovers(role, *commands):
        for command in commands:
            project.compose(command, role, scenario="real-time.toml")
        starts[role] += 1
        said = f"{role}: running"
        project.wait_until(lambda: project.compose("logs", role).stdout.count(said) == starts[role])
        # Rows from before the restart may still be on their way to the host.
        since = rows_written(folder) + 15
        project.wait_until(lambda: loop_is_closed(folder, since))

    starts = dict.fromkeys(("sensor", "attacker", "estimator", "actuator"), 1)
    for role in starts:
        recovers(role, "restart")
    recovers("estimator", "kill", "start")  # `start` runs the provisioning service again
    assert project.bundle("sensor") == keys
    project.compose("stop")
    assert summary_of(folder)["missed_deadlines"] > 0
    assert summary_of(folder)["steps"] == rows_written(folder)
