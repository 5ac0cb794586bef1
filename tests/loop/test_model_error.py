"""A wrong model on either side, and thresholds that allow for the defender's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import launch
from sigmaloop import InputError, Scenario
from sigmaloop.scenario.scenario import experiment_of
from tests.analysis.judging import attacked
from tests.nonlinear.physics import tank_levels
from tests.support import (
    assert_rate,
    by_formula,
    frames,
    model_of,
    paper_scenario,
    trials,
)

NOISIER = {"name": "miao", "truth": {"Q": 3, "R": 3}}  # so that g is 3 times a χ²
STEALTHY = {"kind": "stealthy", "bound": 0.5}


def threshold_of(scenario, index=0):
    return experiment_of(scenario).estimator.detectors[index].attributes["threshold"]


def test_the_truth_is_given_in_the_models_own_form_and_the_design_ignores_it():
    plant = {"A": -1, "B": 1, "C": 1, "continuous": True, "dt": 0.5, "x0": 12}
    plant["operating_point"] = {"x": 10, "u": 3, "y": 7}
    scenario = Scenario(plant=plant | {"truth": {"A": -2, "C": 2, "Q": 0, "R": 0}}, steps=2)
    every = frames(scenario, [0])
    pushed = (every["applied"][0].item() - 3) * (1 - np.exp(-1)) / 2
    assert every["x"][1].item() == pytest.approx(10 + 2 * np.exp(-1) + pushed)
    assert every["y"][0].item() == 11
    assert model_of(scenario).K == model_of(Scenario(plant=plant)).K


def test_a_true_matrix_may_come_from_a_file(tmp_path):
    (tmp_path / "b.csv").write_text("1.5\n0.25\n")
    plant = paper_scenario(plant={"name": "miao", "truth": {"B": tmp_path / "b.csv"}}).plant
    assert plant.to_table()["truth"] == {"B": [[1.5], [0.25]]}


def test_each_trial_draws_its_own_error_of_the_stated_size():
    plant = {"A": [[0.9, 0], [0.2, 1]], "B": [1, 0], "C": [[2, 0], [0, 1]], "x0": [1, 0]}
    plant["truth"] = {"Q": 0, "R": 0, "error": 0.1}
    every = frames(
        Scenario(plant=plant, steps=2, estimator={"x0": 0}, actuator={"min": 0, "max": 1e-30}),
        range(4000),
    )
    found = np.column_stack([every["x"][1], every["y"][0]])  # a₀₀, a₁₀, c₀₀ and c₁₀
    assert not found[:, 3].any()
    errors = (found[:, :3] - [0.9, 0.2, 2]) / [0.01, 0.02, 0.2]  # a₀₀ is 0.1 away from 1
    assert all(stats.kstest(each, "norm").pvalue > 1e-4 for each in errors.T)
    assert abs(np.corrcoef(errors.T) - np.eye(3)).max() < 0.07


def test_the_false_alarm_rate_under_a_wrong_model_is_as_lyapunov_has_it():
    true_A = np.array([[0.7, 0], [0.6, 1]])
    scenario = paper_scenario(plant={"name": "miao", "truth": {"A": true_A}}, steps=300)
    model = model_of(scenario)
    A, B, C, K, L = model.A, model.B, model.C, model.K, model.L
    estimate = np.hstack([K @ C, np.eye(2) - K @ C])  # on (x, x⁻)
    onto = np.vstack([B @ L, A + B @ L])
    noise = linalg.block_diag(model.Q, 0 * A) + onto @ K @ model.R @ K.T @ onto.T
    joint = linalg.solve_discrete_lyapunov(
        linalg.block_diag(true_A, 0 * A) + onto @ estimate, noise
    )
    expected = np.hstack([C, -C]) @ joint @ np.hstack([C, -C]).T + model.R
    assert_allclose(
        np.cov(frames(scenario, range(500))["z"][50:].reshape(-1, 2).T), expected, rtol=0.03
    )


def test_true_parameters_move_where_the_plant_rests():
    plant = {"name": "quadruple-tank-nonlinear", "truth": {"parameters": {"outlets": 1.1}, "Q": 0}}
    scenario = Scenario(plant=plant, steps=900, controller={"L": np.zeros((2, 4))})
    assert_allclose(frames(scenario, [0])["x"][-1, 0], tank_levels(3) / 1.21, rtol=1e-6)


def test_an_attacker_with_no_model_error_is_the_plain_one():
    plain, zero = (
        trials(paper_scenario(steps=50, attacks=[STEALTHY | more]), 4)
        for more in ({}, {"model_error": 0})
    )
    assert np.array_equal(plain["max_delta_e"], zero["max_delta_e"])


def test_a_wrong_model_leaves_the_mark_that_its_own_injection_must():
    scenario = paper_scenario(
        steps=100, attacks=[{"kind": "covert", "input": 0.1, "model_error": 0.05}]
    )
    model, (plan,) = model_of(scenario), experiment_of(scenario).attacker.attacks
    expected = []
    for wrong in (each.model for each in plan.wrong_models):
        true, believed, gap, peak = np.zeros(2), np.zeros(2), np.zeros(2), 0
        for _ in range(100):
            change = model.C @ (true - gap) - wrong.C @ believed
            gap, peak = model.A @ (gap + model.K @ change), max(peak, np.linalg.norm(change))
            true, believed = (
                model.A @ true + 0.1 * model.B[:, 0],
                wrong.A @ believed + 0.1 * wrong.B[:, 0],
            )
        expected.append(peak)
    found = trials(scenario, 400)["max_delta_z"]
    nearest = abs(found[:, None] - expected)
    assert nearest.min(axis=1).max() < 1e-9 and len(set(nearest.argmin(axis=1))) >= 30
    gains = np.array([each.model.C[0, 0] for each in plan.wrong_models]) / 2 - 1
    assert gains.mean() == pytest.approx(0, abs=1e-12) and 0.025 < gains.std() < 0.08


@pytest.mark.slow
def test_a_learner_with_a_wrong_model_no_longer_finds_the_code_exactly():
    attack = STEALTHY | {"learner": "control-leak", "observe": 30}
    errors = [
        np.median(
            trials(
                paper_scenario(
                    steps=31, coding={"kind": "givens"}, attacks=[attack | {"model_error": each}]
                ),
                60,
            )["code_error"]
        )
        for each in (0, 0.01, 0.2)
    ]
    assert errors[0] < 1e-9 < 1e-4 < errors[1] < errors[2]


def test_a_plug_in_keeps_keys_of_these_names(tmp_path):
    (tmp_path / "own.py").write_text(
        "from dataclasses import dataclass\n"
        "from sigmaloop import Attack, Detector\n"
        "@dataclass(kw_only=True)\n"
        "class Own(Attack):\n"
        "    kind = 'own'\n"
        "    model_error: float = 0\n"
        "    def tamper(self, tap): return tap.values + self.model_error\n"
        "@dataclass(kw_only=True)\n"
        "class Test(Detector):\n"
        "    kind = 'own'\n"
        "    calibrate: bool = False\n"
        "    def settle(self, model): self.threshold = 7.0 * self.calibrate\n"
        "    def statistic(self, evidence): return evidence.g\n"
    )
    scenario = paper_scenario(
        attacks=[{"kind": "own", "model_error": 5}],
        detector={"kind": "own", "calibrate": True},
        plugins=[tmp_path / "own.py"],
    )
    assert (
        threshold_of(scenario) == 7 and not experiment_of(scenario).attacker.attacks[0].wrong_models
    )


def test_calibration_finds_the_exact_threshold_and_the_attacker_is_given_it():
    scenario = paper_scenario(
        plant=NOISIER, detector={"calibrate": True}, attacks=[{"kind": "zero-alarm"}]
    )
    assert threshold_of(scenario) == pytest.approx(3 * stats.chi2.isf(0.01, 2), rel=0.01)
    assert_allclose(frames(scenario, [0])["statistic"], threshold_of(scenario), rtol=1e-4)
    wider = by_formula(scenario).reach / by_formula(paper_scenario()).reach
    assert_allclose(wider, np.sqrt(3), rtol=0.01)


DETECTORS = {
    "chi2": {}, "windowed": {}, "two-sided": {}, "observer": {}, "cusum": {"restart": True},
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("kind", DETECTORS)
def test_calibrated_detectors_have_equal_real_rates_on_other_seeds(kind):
    low, detector = {"setpoint": tank_levels(2.1)[:2] / 2}, {"kind": kind, **DETECTORS[kind]}
    scenario = Scenario(
        plant="quadruple-tank-nonlinear", steps=200, controller=low, detector=detector
    )
    assert trials(scenario, 200)["alarms"].mean() > 0.015 * 200
    rates = trials(scenario.replace({"detector.calibrate": True}), 2000)["alarms"] / 200
    assert abs(rates.mean() - 0.01) < 4 * np.sqrt(2) * rates.std() / np.sqrt(2000)


def test_further_detectors_are_calibrated_with_the_first_unless_they_say_no():
    also = [{"kind": "chi2"}, {"kind": "chi2", "calibrate": False}]
    scenario = paper_scenario(plant=NOISIER, steps=50, detector={"calibrate": True, "also": also})
    assert threshold_of(scenario, 1) == threshold_of(scenario) > 2.9 * threshold_of(scenario, 2)


@pytest.mark.slow
def test_a_calibrated_loop_that_discards_does_not_lock_itself_out():
    scenario = paper_scenario(
        plant=NOISIER, detector={"calibrate": True}, response={"discard": True}
    )
    results = trials(scenario, 200)
    assert results["alarms"].sum() / results["steps"].sum() < 0.02


def test_a_run_and_its_report_warn_of_a_twin_that_alarms_too_often(tmp_path):
    from launch.reports.writing import write_report

    with pytest.warns(UserWarning, match=r"with no attack, \d\d.*asks for 1%.*calibrate = true"):
        run = launch.run(paper_scenario(plant=NOISIER), tmp_path, engine="local")
    assert len(run.summary["warnings"]) == 1
    assert "With no attack, " in write_report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_campaign_sweeps_both_errors_and_names_the_cells_that_are_off(tmp_path, no_report):
    sweep = {"plant.truth.R": [1, 5, 0.01], "attacks.0.model_error": [0, 0.05]}
    scenario = paper_scenario(steps=100, attacks=[STEALTHY])
    with pytest.warns(
        UserWarning, match="in cell 2, with no attack.* far off in cells 3, 4, 5 too"
    ):
        cells = launch.campaign(
            scenario=scenario, sweep=sweep, trials=200, seed=1, out=tmp_path, workers=1
        ).cells
    assert_rate(cells[0]["baseline_alarm_rate"] * 20_000, 20_000, 0.01)
    assert cells[1]["alarm_rate"] > cells[0]["alarm_rate"]


@pytest.mark.parametrize("kind", ["chi2", "cusum", "windowed"])
def test_a_true_model_is_hardly_ever_warned_of(kind):
    from sigmaloop.simulation.false_alarms import rate_warning

    scenario = paper_scenario(detector={"kind": kind})
    counts = trials(scenario, 1000)["alarms"]
    assert sum(bool(rate_warning(experiment_of(scenario), each, 400)) for each in counts) <= 3


def test_the_formulas_alone_give_no_verdict_on_a_plant_that_they_only_approximate():
    analysis = by_formula(Scenario.load("quadruple-tank-nonlinear"))
    assert analysis.vulnerable is None
    assert any("are for the linearisation" in each for each in analysis.caveats)


@pytest.mark.slow
def test_analyse_runs_its_threats_on_the_true_plant():
    """Along the zero a linear tank passes any limit unseen. A real one shows before it is dry."""
    limits = {"min": [-np.inf, -np.inf, 0.1, -np.inf]}
    real = Scenario(
        plant="quadruple-tank-nmp-nonlinear", safety=limits, coding={"kind": "aead"}, steps=230
    )
    table = {key: getattr(real.plant, key) for key in ("A", "B", "C", "Q", "R", "operating_point")}
    unseen = [
        next(each.unseen for each in attacked(scenario).tried if each.name == "zero-dynamics")
        for scenario in (real.replace({"plant": table}), real)
    ]
    assert unseen[0] > 0.7 and unseen[1] < 0.1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"plant.truth.error": 5}, r"plant\.truth\.error: 5 will not do"),
        ({"plant.truth.eror": 0.1}, "did you mean 'error'"),
        ({"plant.truth": 0.1}, r"plant\.truth: must be a table"),
        ({"plant.truth.A": 0.5}, r"plant\.truth: its matrices must have the sizes"),
        ({"plant.truth.C": [[1, 0]]}, r"plant\.truth: its matrices must have the sizes"),
        ({"plant.truth.Q": -1}, r"plant\.truth\.Q: has -1 on its diagonal"),
        ({"plant.truth.parameters": {"a": 1}}, "a linear plant cannot take it"),
        ({"attacks.0.model_error": -1}, r"attacks\.0\.model_error: -1 will not do"),
        ({"attacks.0.model_eror": 0.1}, "did you mean 'model_error'"),
        (
            {"detector.calibrate": True, "detector.false_alarm_rate": 1e-7},
            "cannot calibrate so low",
        ),
        ({"estimator.kind": "ukf"}, "there is no estimator 'ukf'.*did you mean 'ekf'"),
    ],
)
def test_faults(overrides, message):
    with pytest.raises(InputError, match=message):
        paper_scenario(attacks=[STEALTHY]).replace(overrides)
