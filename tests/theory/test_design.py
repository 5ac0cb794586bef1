import numpy as np
import pytest
from scipy import linalg

from sigmaloop.base.errors import InputError
from sigmaloop.theory.design import design

PAPER = {"A": [[0.8, 0], [0.5, 1]], "B": [[1], [0.5]], "C": [[2, 0.5], [0, 1]]}


def build(A, B, C, horizon=1000, **given):
    A, B, C = (np.array(matrix, float) for matrix in (A, B, C))
    n, m = B.shape
    unit = {"Q": n, "R": len(C), "state_weight": n, "input_weight": m}
    arguments = {key: np.eye(size) for key, size in unit.items()}
    arguments |= {key: np.array(value, float) for key, value in given.items()}
    return design(A, B, C, horizon=horizon, **arguments)


def near(matrix, **tolerance):
    return pytest.approx(np.array(matrix), **tolerance)


def test_the_papers_plant():
    model = build(**PAPER)
    assert near([[0.39984, -0.12112], [0.05198, 0.58844]], abs=5e-6) == model.K
    assert near([[5.9609, 0.7528], [0.7528, 2.52487]], abs=5e-6) == model.S
    assert near([[-0.64293, -0.50999]], abs=5e-6) == model.L
    assert model.optimal_filter


def test_mo_and_sinopolis_vehicle():
    model = build([[1, 0], [1, 1]], [[1], [0.5]], np.eye(2))
    assert near([[0.5939, 0.0793], [0.0793, 0.6944]], abs=5e-5) == model.K
    assert near([[-1.0285, -0.4345]], abs=5e-5) == model.L


@pytest.mark.parametrize("seed", range(10))
def test_it_agrees_with_python_control_in_any_units(seed):
    control = pytest.importorskip("control")
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(2, 8), rng.integers(1, 4), rng.integers(1, 4)
    A, B, C = rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(n, m)), rng.normal(size=(p, n))
    predictor, P, _ = control.dlqe(A, np.eye(n), C, np.eye(n), np.eye(p))
    gain = control.dlqr(A, B, np.eye(n), np.eye(m))[0]
    for decades in (0, 6):
        x, u, y = (10 ** rng.uniform(-decades, decades, (size, 1)) for size in (n, m, p))
        model = build(
            x * A / x.T,
            x * B / u.T,
            y * C / x.T,
            Q=np.diagflat(x**2),
            R=np.diagflat(y**2),
            state_weight=np.diagflat(x**-2),
            input_weight=np.diagflat(u**-2),
        )
        assert A @ (model.K / x * y.T) == near(predictor, rel=1e-7)
        assert model.P / x / x.T == near(P, rel=1e-7)
        assert model.L / u * x.T == near(-gain, rel=1e-7)


def test_closed_forms_at_the_edges():
    # An unstable mode with no noise and no cost is mirrored into the unit circle.
    model = build([[2]], [[1]], [[1]], Q=[[0]], state_weight=[[0]])
    assert (model.P.item(), model.L.item()) == pytest.approx((3, -1.5))
    model = build([[1]], [[1]], [[1]], Q=[[1e-14]])
    assert model.P.item() == pytest.approx((1e-14 + np.sqrt(1e-28 + 4e-14)) / 2, rel=1e-7)
    model = build([[0, 1], [0, 0]], [[0], [1]], [[1, 0]])
    assert near(np.diag([2, 1])) == model.P
    assert not build([[0.5]], [[1]], [[1]], Q=[[0]]).K.any()


@pytest.mark.parametrize(
    ("name", "dt"),
    [("satellite", None), ("mpc", None)]
    + [("pendula", dt) for dt in (1e-3, 0.05)]
    + [(name, dt) for name in ("boeing", "boiler", "building") for dt in (1e-3, 0.05, 1)],
)
def test_published_plants_get_a_stable_fixed_point(published, name, dt):
    A, B, C = published(name, dt)
    model = build(A, B, C)
    K, L, P = model.K, model.L, model.P
    update = A - A @ K @ C
    assert np.abs(linalg.eigvals(update)).max() < 1
    assert np.abs(linalg.eigvals(A + B @ L)).max() < 1
    # The covariance of this gain, summed in extended precision by repeated squaring.
    power = update.astype(np.longdouble)
    total = (A @ K @ K.T @ A.T + np.eye(len(A))).astype(np.longdouble)
    while np.abs(power).max() > 1e-20:
        total, power = total + power @ total @ power.T, power @ power
    size = np.sqrt(np.diag(P))
    assert np.abs((total - P) / np.outer(size, size)).max() < 1e-7
    assert np.isfinite(model.spread.output).all()


def test_the_modelica_example_is_refused(published):
    with pytest.raises(InputError, match=r"plant\.B: .*not stabilisable.*-1 ± 2j"):
        build(*published("modelica"))


@pytest.mark.parametrize(
    ("change", "key", "words"),
    [
        ({"C": [[1, 0]]}, "plant.C", "eigenvalue 1 "),
        ({"C": [[1, 0]], "K": [[1], [1]]}, "plant.C", "not detectable"),
        ({"A": np.eye(2), "C": [[1, 1]]}, "plant.C", "not detectable"),
        ({"B": [[1], [-2.5]]}, "plant.B", "eigenvalue 1 "),
        ({"Q": [[1, -2.5], [-2.5, 6.25]]}, "plant.Q", "eigenvalue 1,"),
        ({"state_weight": np.diag([1, 0])}, "controller.state_weight", "eigenvalue 1,"),
        ({"K": np.zeros((2, 2))}, "estimator.K", "eigenvalue 1;"),
        ({"L": [[0.6, 0.5]]}, "controller.L", "negate"),
        ({"L": [[0, 0]]}, "controller.L", "LQR"),
        ({"setpoint": [1, 0]}, "controller.setpoint", "[0.2, 0.4]"),
    ],
)
def test_refusals_name_the_key_and_the_reason(change, key, words):
    with pytest.raises(InputError) as refusal:
        build(**PAPER | change)
    assert refusal.value.key == key
    assert words in refusal.value.problem


def test_setpoints():
    model = build(**PAPER, setpoint=[1, 2])
    assert model.x_target == near([0, 2], abs=1e-12)
    assert model.first_estimate == near(model.x_target)
    # x = 0.5 x + u₁ + u₂ at x = 6 needs u₁ + u₂ = 3.
    twin = {"A": [[0.5]], "B": [[1, 1]], "C": [[1]], "setpoint": [6]}
    assert build(**twin, input_weight=np.diag([1, 2])).u_target == near([2, 1])
    assert build(**twin, u_max=[1, 5]).u_target == near([1, 2])
    with pytest.raises(InputError, match="outside the limits"):
        build(**twin, u_max=[1, 1])


@pytest.mark.parametrize("dt", [1e-4, 0.01, 1])
def test_a_velocity_cannot_be_held_away_from_zero(published, dt):
    with pytest.raises(InputError, match="zero at z = 1"):
        build(*published("building", dt), setpoint=[1])


def simulate(model, x, steps, rng=None):
    """Every step's x, x − x̂, y, u and z, for states in rows. Noise is of unit variance."""

    def noise(width):
        return 0 if rng is None else rng.normal(size=(len(x), width))

    prior = model.first_estimate
    for _ in range(steps):
        y = x @ model.C.T + noise(model.p)
        z = y - prior @ model.C.T
        estimate = prior + z @ model.K.T
        u = estimate @ model.L.T + model.feedforward + noise(model.m)
        u = np.clip(u, model.u_min, model.u_max)
        yield x, x - estimate, y, u, z
        x = x @ model.A.T + u @ model.B.T + noise(model.n)
        prior = estimate @ model.A.T + u @ model.B.T


@pytest.mark.parametrize(
    "gains", [{}, {"K": [[0.3326, 0.0397], [0.1774, 0.098]], "L": [[-1, -0.2]]}]
)
def test_the_spread_is_that_of_the_simulated_loop(gains):
    model, trials = build(**PAPER, watermark=[[1]], **gains), 20_000
    *_, last = simulate(model, np.zeros((trials, 2)), 60, np.random.default_rng(0))
    spread = model.spread
    claimed = [spread.state, spread.error, spread.output, spread.command, np.diag(model.S) ** 0.5]
    for signal, deviations in zip(last, claimed, strict=True):
        assert signal.std(axis=0) == near(deviations, rel=5 / np.sqrt(2 * trials))
    assert model.optimal_filter == (not gains)


@pytest.mark.parametrize("limits", [{}, {"u_min": [-0.3], "u_max": [0.3]}])
def test_the_peaks_are_those_of_the_noise_free_loop(limits):
    model = build(**PAPER, x0=[4, 1], first_estimate=[0, 0], setpoint=[1, 2], **limits)
    x, _, y, u, _ = (
        np.abs(signal).max(axis=(0, 1))
        for signal in zip(*simulate(model, np.array([[4.0, 1]]), 1000), strict=True)
    )
    assert model.spread.state_peak == near(x)
    assert model.spread.output_peak == near(y)
    assert model.spread.command_peak == near(u)


def test_a_loop_lost_to_its_limits_does_not_inflate_the_peaks():
    spread = build([[2]], [[1]], [[1]], x0=[5], u_min=[-1], u_max=[1]).spread
    assert (spread.state_peak, spread.command_peak) == (5, 1)


def test_a_plant_with_no_input_spreads_over_the_horizon():
    none = np.zeros((1, 0))
    walk = build([[1]], none, [[1]], horizon=777)
    assert walk.L.shape == (0, 1)
    assert walk.spread.state == near([(777 + (1 + 5**0.5) / 2) ** 0.5])
    assert build([[0.6]], none, [[1]]).spread.state == near([1.25])
    runaway = build([[3]], none, [[1]], x0=[1], horizon=10**9).spread
    assert 1e50 < runaway.state[0] <= 1e100
    assert 1e50 < runaway.state_peak[0] <= 1e100
    ramp = build([[1, 1], [0, 1]], np.zeros((2, 0)), [[1, 0]], x0=[0, 1], horizon=10**6).spread
    assert ramp.state_peak == near([1e6, 1], rel=1e-5)


@pytest.mark.parametrize(("order", "dt"), [(3, 1e-3), (4, 1e-2), (6, 0.1)])
def test_a_quickly_sampled_companion_form_matches_its_cascade(order, dt):
    # 1/Π(z − pole), once as a transfer function gives it and once as well-scaled stages in series.
    poles, first, last = np.exp(-dt * np.arange(order)), np.eye(order)[:, :1], np.eye(order)[-1:]
    companion = linalg.companion(np.poly(poles)), first, last * dt**order
    cascade = np.diag(poles) + dt * np.eye(order, k=-1), first * dt, last
    hard, easy = (
        build(A, B, C, Q=B @ B.T, state_weight=C.T @ C) for A, B, C in (companion, cascade)
    )
    assert near(easy.S, rel=1e-7) == hard.S
    assert near(easy.L @ easy.B, rel=1e-4) == hard.L @ hard.B
    assert hard.spread.output == near(easy.spread.output, rel=1e-4)


@pytest.mark.parametrize(("C", "lost"), [([[1, 0]], "detectable"), (np.eye(2), "stabilisable")])
def test_a_mode_lost_by_sampling_points_to_the_sample_time(C, lost):
    def oscillator(dt):
        held = linalg.expm(dt * np.array([[0, 1, 0], [-4, 0, 1], [0, 0, 0]]))
        return build(held[:2, :2], held[:2, 2:], C)

    with pytest.raises(InputError, match=rf"not {lost}.*another plant\.dt"):
        oscillator(np.pi / 2)
    oscillator(1.0)


def test_a_simple_hidden_mode_is_not_blamed_on_sampling():
    with pytest.raises(InputError, match="not detectable") as caught:
        build(np.diag([1.1, 0.5]), np.eye(2), [[0, 1]])
    assert "plant.dt" not in str(caught.value)


def test_the_peaks_feel_an_upper_limit_on_the_way_to_a_set_point():
    """x⁺ = x/2 + u asks for u = 2.4 at first and gets 1.2, so it does not overshoot to 2.4."""
    given = {"L": [[-0.7]], "setpoint": [2.0], "x0": [0.0], "u_min": [-9.0], "u_max": [1.2]}
    model = build([[0.5]], [[1]], [[1]], **{key: np.array(each) for key, each in given.items()})
    x, peak = 0.0, 0.0
    for _ in range(100):
        x = x / 2 + min(1 - 0.7 * (x - 2), 1.2)
        peak = max(peak, x)
    assert model.spread.command_peak == near([1.2])
    assert model.spread.state_peak == near([peak])


@pytest.mark.parametrize("horizon", [50, 100_000])
def test_the_peak_of_a_drifting_plant_is_at_the_end_of_any_horizon(horizon):
    model = build([[1, 1], [0, 1]], np.zeros((2, 0)), np.eye(2), horizon, x0=np.array([0.0, 1]))
    assert model.spread.state_peak[0] == pytest.approx(horizon - 1, rel=0.001)
