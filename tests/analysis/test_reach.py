import numpy as np
import pytest
from scipy import stats

from sigmaloop import Plant, Scenario
from tests.support import by_formula, paper_scenario

SLOW = Plant(0.99, 1, 1)


# From a NumPy script that shares nothing with the product. The last steps stand for N → ∞.
@pytest.mark.parametrize(
    ("plant", "steps", "expected"),
    [
        ("miao", 10, [12.682, 53.827]),
        ("miao", 100, [13.935, 786.36]),
        (SLOW, 10, [22.663]),
        (SLOW, 100, [159.10]),
        (SLOW, 10_000, [251.87]),
        ("quadruple-tank", 10, [0.2616, 0.2223, 0.1343, 0.0839]),
        ("quadruple-tank", 100, [1.7639, 2.2775, 0.7047, 0.4929]),
        ("quadruple-tank", 10_000, [1.8648, 2.6858, 0.7402, 0.5244]),
    ],
)
def test_known_answers(plant, steps, expected):
    found = by_formula(Scenario(plant=plant, steps=steps)).reach
    assert found == pytest.approx(expected, rel=5e-5, abs=5e-5)


def test_an_integrator_goes_on_at_a_steady_rate():
    first, second, third = (by_formula(paper_scenario(steps=k)).reach for k in (1000, 2000, 3000))
    assert third[1] - second[1] == pytest.approx(second[1] - first[1])
    assert (third[1] > 2.9 * first[1], third[0]) == (True, pytest.approx(first[0]))


def test_the_time_to_a_limit_is_the_first_step_whose_reach_covers_it():
    limits = {"min": [-np.inf, -53.8], "max": [np.inf, 60]}
    assert by_formula(paper_scenario(safety=limits)).steps_to_limit == (None, 10)
    limits["min"][1] = -53.9
    assert by_formula(paper_scenario(safety=limits)).steps_to_limit == (None, 11)


def test_a_state_that_overflows_spoils_no_other():
    plant = Plant(np.diag([3, 0.99]), np.eye(2), np.eye(2))
    analysis = by_formula(Scenario(plant=plant, steps=10_000))
    alone = 251.87 * np.sqrt(stats.chi2.isf(0.01, 2) / stats.chi2.isf(0.01, 1))
    assert analysis.reach == pytest.approx([np.inf, alone], rel=5e-5)
    assert analysis.to_dict()["reach"][0] is None
    assert "unbounded" in str(analysis)


def test_with_no_input_it_is_the_reach_of_the_error():
    analysis = by_formula(Scenario(plant=Plant(0.5, None, 1), steps=3))
    push = analysis.K.item() * np.sqrt(stats.chi2.isf(0.01, 1) * analysis.S.item())
    assert analysis.reach == pytest.approx([push * (1 + 0.5 + 0.25)])
    assert analysis.limits.source == "normal-error"


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"detector": {"kind": "cusum"}}, "has no χ² detector"),
        ({"detector": {"also": [{"kind": "cusum"}]}}, "an upper bound"),
        ({"actuator": {"max": 1}}, "limits and gate are left out"),
        ({"links": {"sensor": {"loss": 0.1}}}, "lose and delay nothing"),
    ],
)
def test_it_says_what_it_assumes_and_then_gives_no_verdict(tables, words):
    analysis = by_formula(paper_scenario(**tables))
    assert words in " ".join(analysis.reach_assumes)
    assert analysis.vulnerable is None


def test_the_strictest_chi2_detector_sets_it():
    loose = {"kind": "cusum", "false_alarm_rate": 1e-4}
    bank = loose | {"also": [{"kind": "chi2", "false_alarm_rate": each} for each in (0.01, 1e-3)]}
    found = by_formula(paper_scenario(steps=10, detector=bank)).reach
    assert found == pytest.approx([12.682, 53.827], rel=5e-5)


def test_formulas_alone_never_clear_a_plant():
    assert by_formula(paper_scenario()).vulnerable is True
    for tables in ({"safety": {"max": 1e6}}, {"coding": {"kind": "aead"}}):
        analysis = by_formula(paper_scenario(**tables))
        assert (analysis.vulnerable, analysis.advice) == (None, ())
        assert analysis.headline.startswith("UNTRIED")
