"""About an operating point, the loop is the loop of deviations with the point added."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import launch
from sigmaloop import InputError
from tests.support import by_formula, frames, model_of, paper_scenario, signal, trials

POINT = {"x": [12, -7], "u": [3], "y": [40, 5]}
ADDED = {"x": POINT["x"], "xhat": POINT["x"], "u": POINT["u"], "y": POINT["y"]}
ROTATED = {"kind": "givens", "period": 1000}
STEALTHY = {"kind": "stealthy", "start": 30, "bound": 0.5}


def pair(**tables):
    deviations = paper_scenario(steps=50, **tables)
    return deviations, deviations.replace({"plant.operating_point": POINT})


@pytest.mark.parametrize(
    "tables",
    [
        {"links": {"sensor": {"loss": 0.2, "jitter": 2}}},
        {"detector": {"kind": "observer"}, "attacks": [STEALTHY]},
        {"coding": {"kind": "keyed"}, "attacks": [{"kind": "drop", "start": 20, "stop": 25}]},
        {"attacks": [{"kind": "zero-alarm", "start": 5}]},
        {"attacks": [{"kind": "innovation", "start": 5}]},
        {"attacks": [{"kind": "covert", "start": 5, "input": 1}]},
        {"attacks": [{"kind": "replay", "start": 20, "record": 10}]},
        {"coding": ROTATED, "attacks": [STEALTHY | {"learner": "control-leak", "observe": 10}]},
        {
            "response": {"rollback": 5},
            "attacks": [{"kind": "bias", "value": 20, "start": 10, "stop": 30}],
        },
    ],
    ids=str,
)
def test_every_signal_is_shifted_and_no_residual_changes(tables):
    deviations, absolute = (frames(each, range(4)) for each in pair(**tables))
    for name, shift in ADDED.items():
        assert_allclose(absolute[name], deviations[name] + shift, atol=1e-6, err_msg=name)
    assert (absolute["alarm"] == deviations["alarm"]).all()


@pytest.mark.parametrize("learner", ["likelihood", "bilinear"])
def test_the_statistical_learners_know_the_point(learner):
    """So far from zero, a learner that left the point out would be wrong by its whole size."""
    scenario = paper_scenario(
        steps=45, coding=ROTATED, attacks=[STEALTHY | {"learner": learner, "observe": 30}],
        plant={"name": "miao", "operating_point": {"x": [300, -200], "u": 50, "y": [900, 100]}},
        controller={"watermark": 1e4},
    )  # fmt: skip
    assert np.median(trials(scenario, 20)["code_error"]) < 0.05


@pytest.mark.slow
def test_the_network_gives_the_same_shift(tmp_path):
    deviations, absolute = pair(attacks=[STEALTHY])
    plain = launch.run(deviations, tmp_path / "plain", engine="local").trace
    shifted = launch.run(absolute, tmp_path / "shifted").trace
    for name, shift in ADDED.items():
        assert_allclose(signal(shifted, name), signal(plain, name) + shift, atol=1e-9)
    assert np.array_equal(signal(launch.run(tmp_path / "shifted" / "scenario.toml",
        tmp_path / "again", engine="local").trace, "x"), signal(shifted, "x"))  # fmt: skip


def test_limits_and_set_points_are_absolute():
    deviations, absolute = pair()
    near = by_formula(deviations.replace({"safety.max": [9, 11]}))
    far = by_formula(absolute.replace({"safety.max": [21, 4]}))
    assert_allclose(far.limits.room, near.limits.room)
    model = model_of(absolute.replace({"controller.setpoint": [41, 7]}))
    assert_allclose(model.x_target, [12, -5])
    assert_allclose(model.u_target, [3])
    with pytest.raises(InputError, match="outside the actuator's limits"):
        absolute.replace({"actuator.max": 1})
