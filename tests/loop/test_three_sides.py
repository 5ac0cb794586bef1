"""The true plant, the defender's model and the attacker's can each differ from the others."""

from dataclasses import replace

import numpy as np
import pytest

from sigmaloop import Detector
from sigmaloop.base.keystream import trial_keys
from sigmaloop.link.packets import Packet
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code
from sigmaloop.simulation.batch import simulate
from sigmaloop.simulation.defenders import build_estimator
from sigmaloop.spec.truth import Dynamics
from tests.rings import memory_ring, play
from tests.support import paper_scenario

SILENT = Dynamics(
    A=np.array([[0.5, 0.1], [0.0, 0.9]]),
    B=np.array([[2.0], [0.25]]),
    C=np.array([[1.0, 1.0], [0.0, 3.0]]),
    Q=np.zeros((2, 2)),
    R=np.zeros((2, 2)),
)


def changed(scenario, **fields):
    experiment = replace(experiment_of(scenario), **fields)
    scenario._resolved = replace(scenario._resolved, experiment=experiment)
    return scenario


def test_the_plant_follows_the_truth_and_the_filter_its_model():
    scenario = changed(paper_scenario(steps=20, plant={"name": "miao", "x0": 1}), truth=SILENT)
    trace, model = play(memory_ring(scenario)), experiment_of(scenario).model
    x, u, xhat = trace["x"], trace["applied"], trace["xhat"]
    np.testing.assert_allclose(x[1:], x[:-1] @ SILENT.A.T + u[:-1] @ SILENT.B.T, atol=1e-12)
    np.testing.assert_allclose(trace["y"], x @ SILENT.C.T, atol=1e-12)
    predicted = xhat[:-1] @ model.A.T + u[:-1] @ model.B.T
    np.testing.assert_allclose(trace["z"][1:], trace["y"][1:] - predicted @ model.C.T, atol=1e-12)
    assert not trace["delta_e"].any()  # the twin has the same true plant
    states = []
    simulate(experiment_of(scenario), [1], lambda step, loop, frame, _: states.append(frame.x[0]))
    np.testing.assert_allclose(states, x, atol=1e-12)


def test_only_the_plant_and_the_monitor_are_told_the_truth():
    ring = memory_ring(changed(paper_scenario(attacks=[{"kind": "stealthy"}]), truth=SILENT))
    told = [role for role, node in ring.nodes.items() if "truth" in repr(node.bundle.part)]
    assert told == ["plant"]


@pytest.mark.parametrize(("error", "hidden"), [(0, True), (0.1, False)])
def test_the_attacker_works_from_its_own_model(error, hidden):
    experiment = experiment_of(paper_scenario(steps=200, attacks=[{"kind": "stealthy"}]))
    model = replace(experiment.model, C=experiment.model.C + error * np.eye(2))
    wrong = replace(experiment, attacker=replace(experiment.attacker, model=model))
    assert np.isnan(simulate(wrong, [1])["stealth_time"][0]) == hidden


@pytest.mark.parametrize("link", [{}, {"loss": 1e-9}, {"jitter": 1, "duplication": 1}])
def test_a_measurement_is_tested_before_it_moves_the_estimate_or_the_command(link, monkeypatch):
    plan, predictions = experiment_of(paper_scenario(links={"sensor": link})).estimator, []

    class Spy(Detector):
        threshold = 1.0

        def statistic(self, evidence):
            predictions.append(evidence.y - evidence.z)
            return evidence.g

    code, signs = prepared_code(plan.link, ()), np.array([[1.0], [-1.0]])
    monkeypatch.setattr("sigmaloop.simulation.defenders.build", lambda spec, base: Spy())
    for last in range(9):
        # Two trials differ from this step on. Its own measurement must not move its prediction.
        estimator, seen = build_estimator(plan, [code], trial_keys([1, 1]), 2), len(predictions)
        for step in range(10):
            y, tested = np.full((2, 2), 100.0 * (-1) ** step), len(predictions)
            decision = estimator.decide(step, [Packet(step, y * signs if step == last else y)])
            assert decision.reading.alarms[0].all() == (len(predictions) > tested)
            estimator.advance(step, decision.u)
        alike = [np.allclose(*each) for each in predictions[seen:]]
        assert len(alike) >= 9 and all(alike[: last + 1]) and (last > 7 or not all(alike))
