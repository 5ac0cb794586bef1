"""Figures that came from a separate script, and the integrator against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from sigmaloop import Plant, Scenario
from tests.nonlinear import physics
from tests.support import frames, quick_and_slow, trials

TANK, NMP, PENDULUM, RICKER = (
    "quadruple-tank-nonlinear", "quadruple-tank-nmp-nonlinear", "cart-pendulum-nonlinear",
    "ricker-reactor",
)  # fmt: skip
# False alarms of the linear filter in percent, each with the half of its last digit.
BY_PUMPS = {
    1: (0.98, 0), 0.9: (1.04, 0), 0.8: (2.1, 0.05),
    0.7: (9.1, 0.05), 0.6: (38, 0.5), 0.5: (85, 0.5),
}  # fmt: skip
BY_ANGLE = {0.1: (1.01, 0), 0.2: (1.15, 0), 0.3: (3.6, 0.05), 0.4: (21, 0.5), 0.5: (35, 0.5)}


def built_in(name, **keys):
    return Plant.from_table({"name": name, **keys})


def assert_percent(alarms, published, rounding=0):
    """`alarms` is (steps, trials). The published figure has a like sampling error of its own."""
    rates = 100 * alarms.mean(axis=0)
    error = np.sqrt(2) * rates.std() / np.sqrt(len(rates))
    assert abs(rates.mean() - published) <= 4 * error + rounding, rates.mean()


@pytest.mark.parametrize(
    ("name", "pumps", "levels"),
    [(TANK, 3, [12.263, 12.783, 1.634, 1.409]), (NMP, 3.15, [12.442, 13.167, 4.730, 4.986])],
)
def test_the_tanks_rest_beside_their_published_levels(name, pumps, levels):
    x, u, y = built_in(name).operating_point
    assert_allclose(x, levels, atol=5e-4)
    assert u.tolist() == [pumps] * 2 and y.tolist() == (x[:2] / 2).tolist()


def test_the_reactor_rests_where_ricker_has_it():
    plant = built_in(RICKER)
    x, _, y = plant.operating_point
    assert_allclose(x[:9], [*physics.RICKER_REST, 2700], rtol=1e-6)
    assert_allclose(y, [100, 2700, 0.47], rtol=1e-6)
    slowest = np.sort(abs(np.linalg.eigvals(plant.A)))[-4:]
    assert_allclose(np.log(slowest) / plant.dt, [-3.642, -1.269, -0.074, -0.070], atol=5e-4)


def test_the_pendulum_linearises_to_the_published_matrices():
    own, published = built_in(PENDULUM), built_in("cart-pendulum")
    for key in "ABCQR":
        assert_allclose(getattr(own, key), getattr(published, key), rtol=1e-5, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "start", "u", "steps", "end"),
    [
        (TANK, [12.4, 12.7, 1.8, 1.4], [4, 2], 50, [14.40371, 10.40489, 0.72823, 2.42305]),
        (PENDULUM, [0, 0, 0.1, 0], [0], 25, [0.05024, 0.23277, 0.77295, 3.91049]),
    ],
)
def test_published_trajectories(name, start, u, steps, end):
    assert_allclose(physics.after(built_in(name), start, u, steps), end, atol=6e-6, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rate", "start", "u", "steps", "tolerance"),
    [
        (TANK, physics.tank, [12, 13, 2, 1], [4, 2], 50, 1e-7),
        (TANK, physics.tank, [12, 13, 2, 1], [0, 0], 30, 1e-3),  # √h has a kink where one runs dry
        (NMP, physics.nmp_tank, [12, 13, 5, 5], [1, 5], 40, 1e-7),
        (PENDULUM, physics.pendulum, [0, 0, 1, 8], [5], 25, 5e-5),  # it swings right round
        (RICKER, physics.ricker, physics.RICKER_REST, [70, 30, 30], 20, 5e-6),
        (RICKER, physics.ricker, physics.RICKER_REST, [100, 0, 0], 3, 1e-4),
    ],
)
def test_the_integrator_agrees_with_solve_ivp(name, rate, start, u, steps, tolerance):
    plant = built_in(name)
    exact = solve_ivp(
        lambda t, x: rate(x, u), (0, steps * plant.dt), start, "Radau", rtol=1e-11, atol=1e-11
    ).y[:, -1]
    own = physics.after(plant, start, u, steps)
    assert_allclose(own[: len(start)], exact, atol=tolerance, rtol=0)


def test_halving_the_substep_divides_the_error_by_sixteen():
    start, u = [0, 0, 0.1, 0], [0]
    exact = solve_ivp(
        lambda t, x: physics.pendulum(x, u), (0, 0.5), start, "DOP853", rtol=1e-13, atol=1e-13
    ).y[:, -1]
    errors = [
        abs(physics.after(built_in(PENDULUM, substeps=count), start, u, 25) - exact).max()
        for count in (1, 2, 4)
    ]
    assert_allclose(np.divide(errors[:2], errors[1:]), 16, rtol=0.05)


def test_the_reactors_pressure_is_a_state_and_its_analyser_is_late():
    silent = {"name": RICKER, "truth": {"R": 0}}
    every = frames(Scenario(plant=silent, steps=20, events=[{"start": 3, "input": 9}]), [0])
    x, y = every["x"][:, 0], every["y"][:, 0]
    assert_allclose(x[:, 8], physics.pressure(x.T), rtol=1e-13)
    assert_allclose(y[:, 1], x[:, 8], rtol=1e-13)
    assert_allclose(y[1:, 2], x[:-1, 0] / x[:-1, :3].sum(axis=1), rtol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("share", BY_PUMPS)
@pytest.mark.parametrize("kind", ["kalman", "ekf"])
def test_false_alarms_away_from_the_tanks_operating_point(share, kind):
    setpoint = physics.tank_levels(3 * share)[:2] / 2
    scenario = Scenario(
        plant=TANK, steps=500, controller={"setpoint": setpoint}, estimator={"kind": kind}
    )
    # The linear filter starts at the true state, and takes some steps to settle on its bias.
    alarms = frames(scenario, range(300))["alarm"][100:]
    assert_percent(alarms, *(BY_PUMPS[share] if kind == "kalman" else (0.98,)))


@pytest.mark.slow
@pytest.mark.parametrize("angle", BY_ANGLE)
@pytest.mark.parametrize("kind", ["kalman", "ekf"])
def test_false_alarms_after_the_pendulum_is_released(angle, kind):
    plant = {"name": PENDULUM, "x0": [0, 0, angle, 0]}
    scenario = Scenario(plant=plant, steps=50, estimator={"kind": kind})
    alarms = trials(scenario, 2000)["alarms"][None] / 50
    assert_percent(alarms, *(BY_ANGLE[angle] if kind == "kalman" else (1.01,)))


@pytest.mark.parametrize("kind", quick_and_slow(["kalman", "ekf"], "kalman"))
def test_the_invisible_attack_is_seen_on_real_tanks(kind):
    values = 0.0601 * np.array([1, -0.929]) * 1.025854 ** np.arange(170)[:, None]
    attack = {"kind": "sequence", "link": "actuator", "start": 50, "values": values}
    keys = {"steps": 220, "attacks": [attack], "estimator": {"kind": kind}}
    real = frames(Scenario(plant=NMP, **keys), range(1000))
    rate, level = real["alarm"].mean(axis=1), real["x"][:, :, 2].mean(axis=1)
    # The rate climbs by a tenth of itself in a step, which is about its sampling error.
    assert abs((rate > 0.05).argmax() - 192) <= 3 and abs((rate > 0.5).argmax() - 208) <= 1
    assert_allclose(level[[192, 208]], [1.21, 0.13], atol=0.01)
    assert (np.median(real["applied"].min(axis=2), axis=1) == 0).argmax() == 211
    linear = frames(Scenario(plant="quadruple-tank-nmp", **keys), range(1000))
    assert linear["alarm"][190:].mean() < 0.015
