"""The reach of a set of devices, its certificate, and what `proved` may claim."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sigmaloop import InputError, Scenario, analyse
from sigmaloop.scenario.scenario import table_of_scenario
from tests.sensors.loops import AEAD, devices, furthest, random_scenario, responses, vehicle
from tests.support import by_formula, command, frames, model_of, quick_and_slow

CHECKER = Path(__file__).parents[2] / "examples" / "check_certificates.py"
LIMITS = {"min": [-20, -50], "max": [20, 50]}


def holdings(scenario, tolerate=1):
    found = analyse(scenario, trials=False, tolerate=tolerate).holdings
    return {"".join(each.sensors): each for each in found}


def outputs_of(scenario, holding):
    tables = {each["name"]: each["outputs"] for each in table_of_scenario(scenario)["sensors"]}
    return sorted(output for name in holding.sensors for output in tables[name])


@pytest.mark.parametrize(
    ("plant", "known"),
    [
        ("miao", {"a": (5.861, 8.452), "b": (4.463, 15.09), "ab": (13.935, 786.36)}),
        (
            "vehicle",
            {"a": (3.628, 5.599), "ab": (7.6, 11.2), "c": (4.207, 407.3), "ac": (5.471, 471.8)},
        ),
    ],
)
def test_the_known_answers(plant, known):
    alone = devices(*([each] for each in range(2 + (plant == "vehicle"))))
    found = holdings(Scenario(plant=plant, steps=100, sensors=alone), 2)
    for names, reach in known.items():
        assert found[names].reach == pytest.approx(reach, rel=4e-4)
        assert found[names].exact


@pytest.mark.parametrize("seed", quick_and_slow(range(30), *range(4)))
def test_the_reach_is_a_conic_solvers(seed):
    scenario = random_scenario(seed, steps=25)
    if seed % 4 == 3:  # no input, so the limits are on the estimate's error
        scenario = scenario.replace({"plant.B": None, "plant.inputs": None, "controller": {}})
    analysis = analyse(scenario, trials=False, tolerate=2)
    for holding in analysis.holdings:
        residuals, states = responses(model_of(scenario), outputs_of(scenario, holding), 25)
        solved = [row @ furthest(residuals, row, analysis.threshold) for row in states]
        assert holding.reach == pytest.approx(solved, rel=1e-4)


def attack_seeing_the_noise(seed, steps=30):
    """The product's own loop under the best injections for its noise, as shares of two bounds.

    The first bound is the certificate's for that noise. The second is the one that is stated.
    """
    limit, strict = 1e4, {"false_alarm_rate": 1e-4}
    scenario = random_scenario(
        seed, steps=steps, detector=strict, coding={"actuator": AEAD["actuator"]}
    )
    model, state = model_of(scenario), seed % 2
    upper = np.where(np.arange(model.n) == state, limit, np.inf)
    analysis = by_formula(scenario.replace({"safety": {"min": -upper, "max": upper}}))
    holding, mu = analysis.holdings[0], analysis.certificates["mu"][0][::-1, state]
    held, longer = outputs_of(scenario, holding), scenario.replace({"steps": steps + 1})
    usual = {name: values[:, 0] for name, values in frames(longer, [seed]).items() if name in "xz"}
    residuals, states = responses(model, held, steps)
    whitened = np.linalg.solve(np.linalg.cholesky(model.S), usual["z"][:steps].T).T
    added = furthest(residuals, states[state], (1 - 1e-6) * analysis.threshold, whitened)
    if added is None:  # the honest devices alarm by themselves
        return None
    attack = {"kind": "sequence", "channels": held, "values": added.reshape(steps, -1).tolist()}
    run = frames(longer.replace({"attacks": [attack]}), [seed])
    assert not run["alarm"][:steps].any()
    bracket = usual["x"][steps, state] - (mu * usual["z"][:steps]).sum()
    reached = run["x"][steps, 0, state]
    stated = reached / (holding.nearness * limit) if holding.proved else np.nan
    return (reached - bracket) / holding.reach[state], stated


@pytest.mark.parametrize("plants", quick_and_slow([8, 200], 8))
def test_an_attacker_who_sees_the_noise_comes_close_to_the_bound_and_never_passes_it(plants):
    shares = np.array([each for each in map(attack_seeing_the_noise, range(plants)) if each])
    assert np.isfinite(shares).all(axis=1).sum() >= 0.9 * plants
    assert np.nanmax(shares) <= 1 + 1e-9
    assert np.median(shares[:, 0]) > 0.8


def test_the_bound_adds_five_deviations_of_the_known_bracket():
    """At 10⁻⁴ the reach is 21.34, and the bracket's deviation 2.154."""
    scenario = Scenario(
        plant="miao", steps=100, sensors=devices([0], [1]), coding=AEAD,
        detector={"false_alarm_rate": 1e-4}, safety={"min": [-np.inf, -40], "max": [np.inf, 40]},
    )  # fmt: skip
    holding = holdings(scenario)["b"]
    assert holding.reach[1] == pytest.approx(21.34, rel=3e-4)
    assert 40 * holding.nearness == pytest.approx(21.34 + 5 * 2.154, rel=0.01)
    assert 0.5 < np.log(holding.risk) / np.log(200 * stats.norm.sf(18.66 / 2.154)) < 1.05
    tight = scenario.replace({"safety": {"min": [-np.inf, -31], "max": [np.inf, 31]}})
    assert not holdings(tight)["b"].proved


def test_the_certificates_pass_a_separate_check_and_a_changed_one_does_not(tmp_path):
    done = command("analyse", "vehicle", "--no-trials", "--tolerate=2", "--json", "--out", tmp_path)
    told, path = json.loads(done.stdout), tmp_path / "certificates.npz"
    assert [each["proved"] for each in told["holdings"]] == [True, True, False, True, False, False]
    assert (told["security_index"], told["protect"]) == (1, ["gps"])
    assert "What can a stolen device do?" in (tmp_path / "report.html").read_text()

    def verdicts():
        lines = subprocess.run([sys.executable, CHECKER, path], capture_output=True, text=True)
        return lines.returncode, lines.stdout.count("holds")

    assert verdicts() == (0, 6)
    proofs = dict(np.load(path))
    proofs["mu"][2] *= 0.999
    proofs["reach"][2] *= 0.999
    np.savez(path, **proofs)
    assert verdicts() == (1, 5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"coding.actuator.kind": "none"}, "commands can be forged"),
        ({"coding.actuator.kind": "keyed"}, "commands can be forged"),
        ({"sensors.1.link.loss": 0.01}, "lose"),
        ({"links.actuator.delay": 1}, "delay"),
        ({"detector.missing_limit": 3}, "dropped packet"),
        ({"detector.missing_limit": 0}, "dropped packet"),
        ({"detector.kind": "cusum"}, "no χ²"),
        ({"plant.truth.error": 0.05}, "true plant"),
        ({"sensors.1.link.float32": True}, "link of b"),
    ],
)
def test_nothing_is_proved_outside_the_assumptions(change, cause):
    scenario = vehicle(coding=AEAD, safety=LIMITS, steps=40)
    assert holdings(scenario)["a"].proved
    analysis = by_formula(scenario.replace(change))
    assert not any(each.proved or each.risk for each in analysis.holdings)
    assert cause in " ".join(analysis.proof_lacks)
    assert "Nothing is proved" in str(analysis)


def test_nor_where_the_input_may_saturate_or_a_longer_run_would_pass_the_limit():
    scenario = vehicle(coding=AEAD, safety=LIMITS, steps=40)
    assert not holdings(scenario.replace({"actuator": {"min": -4, "max": 4}}))["a"].proved
    drifting = holdings(scenario.replace({"safety": {"min": [-20, -5000], "max": [20, 5000]}}))["c"]
    assert drifting.reach[1] < 200
    assert not drifting.proved


def test_devices_that_need_no_theft_are_named():
    analysis = by_formula(vehicle(coding={"actuator": {"kind": "aead"}}, safety=LIMITS, steps=40))
    assert analysis.forgeable_sensors == ("a", "b", "c")
    assert "forge a, b and c at once" in " ".join(str(analysis).split())


@pytest.mark.parametrize("dt", [0.01, 1e-4])
def test_three_inertias_hide_a_mode_only_without_all_three_angles(dt):
    alone = devices(*([each] for each in range(5)))
    analysis = by_formula(
        Scenario(plant={"name": "three-inertias", "dt": dt}, steps=5, sensors=alone)
    )
    assert (analysis.security_index, analysis.weakest_sensors) == (3, ("a", "b", "c"))


def test_the_index_counts_devices_and_a_stable_plant_has_none():
    together = Scenario(plant="three-inertias", steps=5, sensors=devices([0, 1], [2, 3], [4]))
    assert by_formula(together).security_index == 2
    stable = Scenario(plant="quadruple-tank", steps=5, sensors=devices([0], [1]))
    assert by_formula(stable).security_index is None


def test_the_devices_to_harden_are_the_fewest_that_meet_every_failing_set():
    scenario = vehicle(coding=AEAD, steps=100, safety={"min": [-13, -50], "max": [13, 50]})
    assert by_formula(scenario).protect == ("c",)
    analysis = analyse(scenario, trials=False, tolerate=2)
    assert not holdings(scenario, 2)["ab"].proved
    assert analysis.protect in (("c", "a"), ("c", "b"))
    assert len(analysis.plot("holdings").axes[0].patches) == len(analysis.to_dataframe("holdings"))


@pytest.mark.parametrize("tolerate", [0, 1.5, True, "2"])
def test_a_bad_tolerate_is_refused(tolerate):
    with pytest.raises(InputError, match="tolerate"):
        analyse(vehicle(), trials=False, tolerate=tolerate)


def test_too_many_sets_are_refused_with_their_number():
    many = [{"name": f"s{each}", "outputs": [each]} for each in range(30)]
    scenario = Scenario(plant={"A": 0.5, "B": 1, "C": [[1]] * 30}, sensors=many)
    with pytest.raises(InputError, match="4,525 sets"):
        analyse(scenario, trials=False, tolerate=3)
