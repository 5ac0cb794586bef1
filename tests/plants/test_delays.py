"""Dead time, against the undelayed plant on a grid ten times as fine."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from sigmaloop import InputError, Plant, Scenario
from tests.plants.reading import outputs
from tests.support import assert_rate, by_formula, model_of, trials

DT, FINE, STEPS = 0.1, 10, 30


def on_a_fine_grid(model, inputs, input_ticks, output_ticks):
    held = np.repeat(inputs, FINE, axis=0)
    late = [np.pad(u, (ticks, 0))[: len(u)] for u, ticks in zip(held.T, input_ticks, strict=True)]
    y = signal.dlsim(signal.cont2discrete(model, DT / FINE), np.transpose(late))[1]
    read = [np.pad(each, (ticks, 0)) for each, ticks in zip(y.T, output_ticks, strict=True)]
    return np.transpose([each[: len(held) : FINE] for each in read])


@pytest.mark.parametrize("seed", range(20))
def test_delays_of_any_length_are_exact(seed):
    draw = np.random.default_rng(seed)
    A, B, C = draw.normal(size=(3, 3)), draw.normal(size=(3, 2)), draw.normal(size=(2, 3))
    input_ticks, output_ticks = draw.choice([0, 3, 7, 10, 14, 30], (2, 2))
    D = draw.normal(size=(2, 2)) * (input_ticks + output_ticks[:, None] > 0)
    plant = Plant(
        A, B, C, D, continuous=True, dt=DT,
        input_delay=input_ticks * DT / FINE, output_delay=output_ticks * DT / FINE,
    )  # fmt: skip
    inputs = draw.normal(size=(STEPS, 2))
    expected = on_a_fine_grid((A, B, C, D), inputs, input_ticks, output_ticks)
    assert_allclose(outputs(plant, inputs), expected, atol=1e-9 * abs(expected).max())


def test_a_discrete_delay_is_in_steps_and_names_its_states():
    plant = Plant(0.5, 1, 1, dt=0.1, input_delay=2, output_delay=1, inputs=["valve"], Q=3)
    assert outputs(plant, np.eye(6, 1)).ravel().tolist() == [0, 0, 0, 0, 1, 0.5]
    assert plant.states[1:] == ("valve, 1 step ago", "valve, 2 steps ago", "y_0, 1 step ago")
    assert np.diag(plant.Q).tolist() == [3, 0, 0, 0]


@pytest.mark.parametrize(
    ("delay", "message"), [(-1, "zero or positive"), (0.5, "whole steps"), (1e300, "limit")]
)
def test_faults(delay, message):
    with pytest.raises(InputError, match=f"plant.input_delay: .*{message}"):
        Plant(0.5, 1, 1, input_delay=delay)


def test_an_unstable_plant_with_dead_time_is_held_and_its_keys_are_for_its_own_states(tmp_path):
    scenario = Scenario(
        plant={"A": [[1.05, 0.1], [0, 0.9]], "B": [0, 1], "C": [[1, 0]], "input_delay": 3},
        controller={"state_weight": [2, 1]}, safety={"max": [50, 60]}, steps=200, seed=1,
    )  # fmt: skip
    results = trials(scenario, 100)
    assert_rate(results["alarms"].sum(), 20_000, 0.01)
    (file := tmp_path / "a.toml").write_text(scenario.to_toml(), "utf-8")
    assert_allclose(model_of(Scenario.load(file)).L, model_of(scenario).L, rtol=0)
    assert Scenario.load(file).to_toml() == scenario.to_toml()


def test_a_remembered_command_is_no_state_that_can_be_unsafe(tmp_path):
    (file := tmp_path / "a.toml").write_text("[plant]\nA = 0.9\nB = 1\nC = 1\ninput_delay = 2")
    file.write_text(Scenario.load(file).to_toml(), "utf-8")
    stored = Scenario.load(file)
    for scenario in (stored, stored.replace({"safety.max": 30})):
        assert np.isfinite(by_formula(scenario).limits.upper).tolist() == [True, False, False]
