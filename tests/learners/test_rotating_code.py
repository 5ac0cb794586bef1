"""Learning Σ again after each rotation, through the real loop."""

import gc
import tracemalloc

import numpy as np
import pytest

from sigmaloop import Plant
from sigmaloop.attacker.knowledge import RUN_UP, Eavesdropper
from sigmaloop.attacker.learners.base import Guess, Learner
from sigmaloop.plant.built_in import PLANTS
from sigmaloop.scenario.scenario import Scenario, experiment_of
from sigmaloop.simulation.batch import simulate
from tests.learners.in_the_loop import FIXED, attacked, givens, watch
from tests.support import trials

TWO_OUTPUTS = [name for name in PLANTS if Scenario(plant=name).plant.p == 2]


def shares_by_offset(period, *, start, observe, plant, count=60, epochs=10):
    """The share identified at each step of an epoch. Every claim must be right."""
    steps = start + epochs * period
    scenario = attacked(
        "control-leak", givens(period), observe, start=start, steps=steps, plant=plant
    )
    seen = watch(scenario, count)
    assert seen.error[seen.identified].max(initial=0) < 1e-8
    return seen.identified[start:].reshape(epochs, period, count).mean(axis=(0, 2))


@pytest.mark.slow
@pytest.mark.parametrize("plant", TWO_OUTPUTS)
def test_one_step_often_gives_the_angle_and_two_always_do(plant):
    first, second = shares_by_offset(2, start=10, observe=10, plant=plant)
    assert first == 0
    assert 0 < second < 1 if Plant.from_table({"name": plant}).m == 1 else second == 1
    assert shares_by_offset(3, start=60, observe=53, plant=plant)[2] == 1


@pytest.mark.parametrize("plant", ["miao", "mo-sinopoli", "cart-pendulum"])
def test_one_step_gives_the_angle_when_its_twin_is_out_of_range(plant):
    """One command fixes g·Σ⁻¹Y, with g = (L K)ᵀ, so the twin decodes Y to y's mirror image in g."""
    experiment = experiment_of(attacked("control-leak", givens(2), 40, steps=60, plant=plant))
    model, rows = experiment.model, []

    def note(step, loop, frame, measures):
        y = frame.z + (frame.xhat - frame.z @ model.K.T) @ model.C.T
        identified = np.broadcast_to(loop.adversary.knowledge.identified, len(y))
        rows.append((y, loop.codes["sensor"].encode(step, y), identified))

    simulate(experiment, range(100), note)
    y, packet, identified = (np.array(each)[40:] for each in zip(*rows, strict=True))
    g = (model.L @ model.K)[0] / np.linalg.norm(model.L @ model.K)
    mirrored = 2 * (y @ g)[..., None] * g - y
    unique, claimed = np.vecdot(mirrored, packet)[::2] < 0, identified[1::2]
    assert not claimed[~unique].any()
    assert claimed[unique].mean() > 0.99  # the rest graze the circle, or hardly move the command


def test_one_step_shows_the_pairs_of_a_large_plant():
    shares = shares_by_offset(2, start=4, observe=4, plant="grid-39", count=3)
    assert shares.tolist() == [0, 1]


@pytest.mark.parametrize("p", [3, 4, 5])
@pytest.mark.parametrize("m", [1, 5])
def test_no_claim_is_wrong_whether_or_not_the_rotation_has_pairs(p, m):
    rng = np.random.default_rng(p)
    A = np.diag([1.02, 0.9, 0.7, -0.5, 0.3])
    plant = {"A": A, "B": rng.normal(size=(5, m)), "C": rng.normal(size=(p, 5))}
    shares = shares_by_offset(36, start=72, observe=60, plant=plant, count=8, epochs=1)
    assert shares[0] == 0
    assert shares[-1] == 1


@pytest.mark.parametrize("learner", ["control-leak", "likelihood", "bilinear"])
def test_a_new_code_at_every_step_exposes_it(learner):
    seen = watch(attacked(learner, givens(1), 20, steps=200), 100)
    assert not seen.identified.any()
    assert np.isfinite(seen.results["stealth_time"]).all()


def test_the_attack_shows_just_where_the_code_is_not_yet_known():
    seen = watch(attacked("control-leak", givens(50), 20, start=70, steps=400), 100)
    np.testing.assert_allclose(seen.delta_z[70:100], 0.5, atol=1e-8)
    assert np.median(seen.delta_z[100::50]) > 10
    assert np.median(seen.delta_z[149::50]) == pytest.approx(0.5)


@pytest.mark.parametrize(("learner", "limit"), [("likelihood", 0.3), ("bilinear", np.inf)])
def test_the_other_learners_start_again_in_each_epoch(learner, limit):
    seen = watch(attacked(learner, givens(40), 25, start=30, steps=80), 30)
    assert not seen.identified[40::40].any()
    assert seen.identified[39::40].mean() > 0.8
    assert np.median(seen.error[39::40]) < limit


def test_the_state_is_picked_up_again_at_the_end_of_a_long_epoch():
    period = RUN_UP + 50
    seen = watch(attacked("control-leak", givens(period), 6, steps=period + 3), 30)
    assert seen.error[6:period].max() < 1e-8
    assert seen.error[period + 2].max() < 1e-8


@pytest.mark.parametrize("coding", [FIXED, givens(), givens(1), givens(7), {"kind": "keyed"}])
def test_the_oracle_is_stealthy_under_every_code(coding):
    results = trials(attacked("oracle", coding, 5, steps=150), 20)
    assert results["code_error"].max() < 1e-12
    np.testing.assert_allclose(results["max_delta_z"], 0.5, atol=1e-8)
    assert results["max_delta_e"].min() > 20


class Hoarder(Learner):
    """Overrides nothing but `guess`, as the smallest plug-in would."""

    def guess(self):
        return Guess(np.eye(2)[None], np.zeros(1, bool))


def test_a_long_period_does_not_lengthen_the_history():
    experiment = experiment_of(attacked("bilinear", givens(5000), 20, steps=30))
    learner, longest = Hoarder(), 0
    learner.scheme = experiment.attacker.sensor_scheme
    eavesdropper = Eavesdropper(learner, experiment.model, 1, start=20, observe=20, narrate=False)
    for step in range(11000):
        eavesdropper.begin(step)
        if eavesdropper.listens(step):
            eavesdropper.overhear(step, None)
        longest = max(longest, len(learner.history))
    assert longest == RUN_UP


@pytest.mark.parametrize("learner", ["control-leak", "likelihood", "bilinear"])
@pytest.mark.slow
@pytest.mark.parametrize("period", [50, 10**6])
def test_memory_is_flat(learner, period):
    sizes = []

    def note(step, loop, frame, measures):
        if step in (199, 399):
            gc.collect()
            learners = [
                tracemalloc.Filter(True, "*/loop/*"),
                tracemalloc.Filter(True, "*/learners/*"),
            ]
            traces = tracemalloc.take_snapshot().filter_traces(learners).traces
            sizes.append(sum(trace.size for trace in traces))

    experiment = experiment_of(attacked(learner, givens(period), 4, steps=400))
    tracemalloc.start()
    try:
        simulate(experiment, range(1), note)
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 200 * 100  # one kept step takes several hundred bytes
