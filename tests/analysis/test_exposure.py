import numpy as np
import pytest
from scipy import linalg

from sigmaloop import Plant, Scenario, analyse
from sigmaloop.analysis import exposure as exposure_module
from sigmaloop.analysis.modes_report import exposure_section
from sigmaloop.scenario.scenario import experiment_of
from tests.support import SIGMA_3, by_formula, paper_scenario, trials

OMEGA = 0.0011
FIXED = {"kind": "fixed", "matrix": SIGMA_3}


def orbit(**tables):
    """Hill's equations in the orbit's plane, with the positions measured."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [3 * OMEGA**2, 0, 0, 2 * OMEGA], [0, 0, -2 * OMEGA, 0]]
    plant = Plant(A, np.eye(4)[:, 2:], np.eye(4)[:2], continuous=True, dt=1)
    return Scenario(plant=plant, **tables)


def exposure(scenario):
    return exposure_module.measure_exposure(experiment_of(scenario))


def words(found):
    return " ".join(exposure_section(found))


def test_time_and_damage_follow_the_papers_recursion():
    scenario = paper_scenario(coding=FIXED, attacks=[{"kind": "stealthy", "bound": 0.2}])
    A, C, K, found = scenario.plant.A, scenario.plant.C, by_formula(scenario).K, exposure(scenario)
    push = K.T @ [2.5, 1]  # along the left eigenvector of λ = 1
    push *= 0.2 / np.linalg.norm(push)
    planned, error, sizes = np.zeros(2), np.zeros(2), []
    for _ in range(1000):
        residual = C @ A @ error + np.linalg.solve(SIGMA_3, push - C @ A @ planned)
        planned, error = A @ planned - K @ push, A @ error - K @ residual
        sizes.append(np.linalg.norm(error))
        if np.linalg.norm(residual) > 2:
            break
    assert (found.stealth_time, found.damage) == (len(sizes) - 1, pytest.approx(max(sizes)))
    assert (found.hidden, found.time_censored, found.damage_censored) == (0, False, False)
    P = linalg.solve_discrete_are(A.T, C.T, scenario.plant.Q, scenario.plant.R)
    assert found.normal_error == pytest.approx(np.sqrt(np.trace(P - K @ C @ P)))


@pytest.mark.parametrize("coding", [{"kind": "givens", "period": 3}, {"kind": "keyed"}])
def test_the_numbers_are_those_of_runs_whatever_the_seed_and_the_network(coding):
    tables = {"coding": coding, "attacks": [{"kind": "stealthy"}], "steps": 200}
    runs = trials(paper_scenario(**tables), 21)
    found = exposure(paper_scenario(**tables, seed=99, links={"sensor": {"loss": 0.3}}))
    assert found.stealth_time == np.median(runs["stealth_time"])
    assert found.damage == pytest.approx(np.median(runs["stealth_damage"]))


@pytest.mark.slow
def test_a_margin_that_exposes_late_is_called_large():
    scenario = orbit(coding={"kind": "givens"})
    found = exposure(scenario)
    assert by_formula(scenario).exposes_all
    assert found.damage > 1000 * found.normal_error
    assert found.large
    assert "That damage is large" in words(found)


def test_encryption_exposes_at_once():
    found = exposure(orbit(coding={"kind": "aead"}))
    assert (found.stealth_time, found.hidden, found.large) == (0, 0, False)


def test_a_watch_that_ends_first_gives_lower_bounds(monkeypatch):
    monkeypatch.setattr(exposure_module, "_LONGEST", 60)
    found = exposure(paper_scenario(coding={"kind": "fixed", "matrix": [[1, 1e-5], [0, 1]]}))
    assert (found.stealth_time, found.hidden) == (60, 21)
    assert found.time_censored
    assert found.damage_censored
    assert "stealthy for at least 60 steps and ‖Δe‖ reaches at least" in words(found)


@pytest.mark.slow
@pytest.mark.usefixtures("no_advice")
def test_no_time_is_given_where_some_attack_stays_hidden_or_none_matters():
    assert analyse(paper_scenario(coding={"kind": "none"}, steps=20)).exposure is None
    tank = Scenario(plant="quadruple-tank", coding={"kind": "keyed"}, steps=20)
    assert analyse(tank).exposure is None
    assert analyse(paper_scenario(coding=FIXED, steps=20)).exposure.hidden == 0
