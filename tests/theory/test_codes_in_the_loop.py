"""Algorithm 1 and the designer, as scenarios use them."""

import numpy as np
import pytest
from scipy import linalg

from sigmaloop import InputError, Plant, Scenario
from sigmaloop.base.keystream import trial_keys
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code
from tests.support import by_formula, trials


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def gyroscope():
    """Two coupled spins, of which the first traces a circle in the first two outputs alone."""
    A = np.block([[1.02 * rotation(0.3), 0.1 * rotation(1)], [np.zeros((2, 2)), rotation(0.9)]])
    return Plant(1.1 * A, np.eye(4), np.eye(4))


@pytest.fixture(params=["gyroscope", "satellite"])
def spinning(request):
    if request.param == "gyroscope":
        return gyroscope()
    return Plant(*request.getfixturevalue("published")("satellite"))


def least_sines(plant, sigmas):
    """Each Σ's margin, from NumPy's eigenvectors; the plants here have distinct eigenvalues."""
    values, vectors = np.linalg.eig(plant.A)
    W = plant.C @ vectors[:, abs(values) >= 1]
    decoded = np.linalg.inv(sigmas) @ W
    cosines = abs((W.conj() * decoded).sum(axis=1))
    cosines /= np.linalg.norm(W, axis=0) * np.linalg.norm(decoded, axis=1)
    return np.sqrt(np.maximum(1 - cosines**2, 0)).min(axis=1)


def draws(scenario, epochs):
    code = prepared_code(experiment_of(scenario).estimator.link, trial_keys(range(50))("code"))
    return {epoch: code.sigma(epoch) for epoch in epochs}


@pytest.mark.slow
def test_pairing_neighbours_has_margin_0_at_any_angles(spinning):
    for first, second in np.random.default_rng(0).uniform(0, np.pi / 2, (2, 2)):
        paired = linalg.block_diag(rotation(first), rotation(second))
        scenario = Scenario(plant=spinning, coding={"kind": "fixed", "matrix": paired})
        assert by_formula(scenario).margin == 0


def test_the_generator_never_uses_such_a_draw(spinning):
    scenario = Scenario(plant=spinning, coding={"kind": "givens", "period": 1})
    sigmas = np.concatenate(list(draws(scenario, range(100)).values()))
    assert sigmas[:, :2, 2:].any(axis=(1, 2)).all()
    assert least_sines(spinning, sigmas).min() >= by_formula(scenario).margin - 1e-9 > 0.01


def test_both_ends_redraw_alike_whatever_epochs_they_miss():
    scenario = Scenario(plant=gyroscope(), coding={"kind": "givens", "period": 1})
    sender, receiver = draws(scenario, range(300)), draws(scenario, [299, 7, 150])
    assert all(np.array_equal(sender[epoch], sigma) for epoch, sigma in receiver.items())


@pytest.mark.parametrize("p", [2, 3, 5, 8])
def test_draws_are_certified_rotations_for_any_p(p):
    rng = np.random.default_rng(p)
    plant = Plant(np.diag([1.1, 1.2, 0.5]), np.eye(3), rng.normal(size=(p, 3)))
    scenario = Scenario(plant=plant, coding={"kind": "givens", "period": 1})
    sigmas = np.concatenate(list(draws(scenario, range(10)).values()))
    assert abs(sigmas @ sigmas.mT - np.eye(p)).max() < 1e-14
    assert least_sines(plant, sigmas).min() >= by_formula(scenario).margin - 1e-9 > 0


def test_where_no_rotation_works_the_run_is_warned_of_and_the_designer_reflects():
    spiral = Plant(1.02 * rotation(0.3), np.eye(2), np.eye(2))
    drawn = Scenario(plant=spiral, coding={"kind": "givens"}, attacks=[{"kind": "stealthy"}])
    assert "no Givens product" in drawn.warnings[0]
    assert np.isnan(trials(drawn, 5)["stealth_time"]).all()
    designed = drawn.replace({"coding.kind": "designed"})
    assert (by_formula(designed).margin, designed.warnings) == (pytest.approx(1), ())
    assert trials(designed, 1)["stealth_time"][0] < 20


@pytest.mark.parametrize(
    "limits", [{"blocks": [[0, 2], [1, 3]]}, {"pattern": np.kron(np.ones((2, 2)), np.eye(2))}]
)
def test_the_designer_mixes_only_what_it_may(limits):
    coding = {"kind": "designed", "max_condition": 2, **limits}
    analysis = by_formula(Scenario(plant=gyroscope(), coding=coding))
    assert not analysis.sigma[0::2, 1::2].any()
    assert not analysis.sigma[1::2, 0::2].any()
    assert np.linalg.cond(analysis.sigma) <= 2 + 1e-9
    assert least_sines(gyroscope(), analysis.sigma[None])[0] == pytest.approx(analysis.margin)
    assert analysis.margin > 0.5


def test_a_pattern_that_cannot_work_is_warned_of():
    plant = Plant(np.diag([1.1, 0.5]), np.eye(2), np.eye(2))
    scenario = Scenario(plant=plant, coding={"kind": "designed", "blocks": [[0], [1]]})
    assert "let more sensors mix" in scenario.warnings[0]


@pytest.mark.parametrize(
    ("keys", "blamed"),
    [
        ({"blocks": [[0, 2]]}, "blocks"),
        ({"blocks": [[0, 1], [1]]}, "blocks"),
        ({"blocks": [0, 1]}, "blocks"),
        ({"pattern": [[1, 1], [0, 0]]}, "pattern"),
        ({"pattern": [[1, 2], [0, 1]]}, "pattern"),
        ({"pattern": [[1, 1], [0, 1]], "blocks": [[0, 1]]}, "pattern"),
        ({"max_condition": 0.5}, "max_condition"),
    ],
)
def test_bad_limits_name_their_key(keys, blamed):
    with pytest.raises(InputError) as raised:
        Scenario(plant="miao", coding={"kind": "designed", **keys})
    assert raised.value.key == f"coding.{blamed}"
