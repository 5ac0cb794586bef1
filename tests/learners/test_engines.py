"""A learner gives the same run in every engine."""

import numpy as np
import pytest

import launch
from sigmaloop.attacker.attacks.stealthy.attack import Stealthy
from tests.learners.in_the_loop import FIXED, attacked, givens
from tests.support import frames, signal, trials


@pytest.mark.parametrize("learner", ["control-leak", "likelihood", "bilinear", "oracle"])
@pytest.mark.parametrize("coding", [FIXED, givens(25)])
def test_a_trial_of_a_batch_is_the_local_run(learner, coding, tmp_path):
    scenario = attacked(learner, coding, 12, start=15, steps=60)
    run = launch.run(scenario, tmp_path / "run", engine="local", seed=2)
    results = trials(scenario, 4)
    assert run.summary["code_error"] == pytest.approx(results["code_error"][2], abs=1e-8)
    assert run.summary["code_identified"] == results["code_identified"][2]
    expected = frames(scenario, range(4))["xhat"][:, 2]
    np.testing.assert_allclose(signal(run.trace, "xhat"), expected, rtol=1e-6, atol=1e-6)


def over_the_network(scenario, folder):
    network = launch.run(scenario, folder / "network")
    local = launch.run(scenario, folder / "local", engine="local")
    assert (network.folder / "trace.csv").read_bytes() == (local.folder / "trace.csv").read_bytes()
    assert network.summary["code_error"] == local.summary["code_error"]
    return network.summary


@pytest.mark.slow
def test_control_leak_beats_a_fixed_code_over_the_network(tmp_path):
    summary = over_the_network(attacked("control-leak", FIXED, 6, steps=400), tmp_path)
    assert summary["code_error"] < 1e-8
    assert summary["stealth_time"] is None
    assert summary["max_delta_e"] > 50


@pytest.mark.slow
def test_relearning_is_the_same_over_the_network(tmp_path):
    summary = over_the_network(attacked("control-leak", givens(3), 11, steps=60), tmp_path)
    assert summary["code_error"] < 1e-8


def test_what_is_shown_before_the_start_is_not_what_an_attack_decodes_with(monkeypatch, tmp_path):
    """Only a node fits before the start, for the live page. Σ₃ is known there from step 6."""
    changed = {}

    def listen(self, tap):
        uses = tap.decode, tap.encode, tap.disguise
        if tap.link == "sensor":
            changed[tap.step] = [not np.array_equal(use(tap.values), tap.values) for use in uses]

    monkeypatch.setattr(Stealthy, "listen", listen)
    run = launch.run(attacked("control-leak", FIXED, 20, steps=22), tmp_path, engine="local")
    assert run.trace["code_error"][15] < 1e-8
    assert changed == {step: [step >= 20] * 3 for step in range(22)}
