"""PID loops and python-control's systems, against python-control's own simulation."""

import control
import numpy as np
import pytest

from sigmaloop import InputError, Scenario
from tests.support import frames

DT = 0.1
PLANT = {"A": [[0.9, 0.1], [0, 0.8]], "B": np.eye(2), "C": np.eye(2), "dt": DT}
LEAD = control.tf([0.2, 0.1], [1, 2])


def assert_commands_are(expected, output, input, controller):
    run = frames(Scenario(plant=PLANT, steps=40, controller=controller), [0])
    errors, commands = -run["y"][:, 0, output], run["u"][:, 0]
    np.testing.assert_allclose(
        commands[:, input], control.forced_response(expected, U=errors).outputs, atol=1e-12
    )
    assert not commands[:, 1 - input].any()


@pytest.mark.parametrize(
    "system", [LEAD, control.ss(LEAD), control.c2d(LEAD, DT), control.tf([0.1], [1])]
)
def test_a_system_on_chosen_signals(system):
    sampled = control.c2d(LEAD, DT) if system.poles().size else control.tf([0.1], [1], DT)
    linear = {"system": system, "outputs": [1], "inputs": [0]}
    assert_commands_are(sampled, 1, 0, {"linear": linear})


def test_a_filtered_derivative():
    z, loop = control.tf([1, 0], [1], DT), {"kp": 0.3, "kd": 0.02, "filter_time": 0.25}
    s = (z - 1) / (DT * z)
    assert_commands_are(0.3 + 0.02 * s / (0.25 * s + 1), 0, 0, {"pi": [loop]})


def test_such_a_scenario_can_be_stored(tmp_path):
    scenario = Scenario(plant={"A": 0.9, "B": 1, "C": 1, "dt": DT}, steps=9, controller=LEAD)
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    again = Scenario.load(tmp_path / "s.toml")
    np.testing.assert_array_equal(frames(again, [0])["u"], frames(scenario, [0])["u"])


@pytest.mark.parametrize(
    ("linear", "words"),
    [
        (LEAD, "choose `outputs` and `inputs`"),
        ({"system": control.c2d(LEAD, 0.5), "outputs": 0, "inputs": 0}, "sample time is 0.5"),
        ({"system": LEAD, "outputs": [2], "inputs": [0]}, "outputs"),
    ],
)
def test_refusals(linear, words):
    with pytest.raises(InputError, match=words):
        Scenario(plant=PLANT, controller={"linear": linear})
