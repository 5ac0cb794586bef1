import json
import tomllib

import numpy as np
import pytest

import launch
from sigmaloop import InputError, Plant, Scenario
from sigmaloop.attacker.knowledge import code_error
from sigmaloop.scenario import auto_period
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from sigmaloop.theory.stealth import Stealth, gain, stealth
from tests.support import by_formula, command, paper_scenario, quick_and_slow, trials

STEALTHY = {"kind": "stealthy", "bound": 0.5}


def automatic(auto=None, **tables):
    coding = {"kind": "givens", "period": "auto", "auto": {"trials": 30, **(auto or {})}}
    return paper_scenario(**{"coding": coding, **tables})


def search(*arguments, **tables):
    return by_formula(automatic(*arguments, **tables)).period_search


def test_definition_2_agrees_with_the_loop():
    rng = np.random.default_rng(0)
    injections, sigmas = rng.normal(0.1, 0.1, (60, 2)).cumsum(axis=0), rng.normal(size=(6, 2, 2))
    injections[:, 0] *= 0.5
    sigmas[0] = 1e3 * np.eye(2)  # never exposed
    model = experiment_of(paper_scenario()).model
    found = stealth(model, injections, np.linalg.inv(sigmas), 2.0)
    assert found.exposed.any()
    for sigma, time, exposed, damage in zip(sigmas, *found, strict=True):
        attack, coding = {"kind": "sequence", "values": injections}, {"kind": "fixed"}
        scenario = paper_scenario(steps=60, coding={**coding, "matrix": sigma}, attacks=[attack])
        results = trials(scenario, 1)
        assert results["stealth_time"][0] == pytest.approx(time if exposed else np.nan, nan_ok=True)
        assert results["stealth_damage"][0] == pytest.approx(damage)


def test_alpha_is_the_papers_ratio():
    learnt = Stealth(np.array([30.0, 30, 3]), np.ones(3, bool), np.zeros(3))
    ignorant = Stealth(np.array([12.0, 400, 0]), np.array([True, False, True]), np.zeros(3))
    assert gain(learnt, ignorant) == pytest.approx([1.5, np.nan, 3], nan_ok=True)


def share_that_knows_sigma(scenario, period):
    """The largest share of fresh trials in which the attacker holds Σ, at any step of 12 epochs."""
    attack = {**STEALTHY, "learner": "control-leak", "start": period}
    changes = {"coding.period": period, "steps": 12 * period, "attacks": [attack]}
    shares = []

    def look(step, loop, frame, measures):
        code = loop.codes["sensor"]
        errors = code_error(code.sigma(code.epoch(step)), loop.adversary.knowledge.sigma)
        shares.append((errors < 1e-6).mean())

    simulate(experiment_of(scenario.replace(changes)), range(1000, 1100), look)
    return max(shares)


@pytest.mark.parametrize("size", quick_and_slow([2, 3], 2))
def test_the_period_is_the_longest_in_which_control_leak_never_holds_sigma(size):
    A = np.diag([1, -0.8, 0.6, 0.2][:size]) + 0.3 * np.eye(size, k=1)
    plant = Plant(A, np.ones((size, 1)), np.tri(size))
    scenario = automatic({"learner": "control-leak", "cap": 30}, plant=plant)
    period = by_formula(scenario).period
    assert (
        share_that_knows_sigma(scenario, period)
        <= 0.1
        < share_that_knows_sigma(scenario, period + 1)
    )


def test_later_epochs_set_the_period_and_not_the_first():
    found = search(attacks=[STEALTHY])
    beaten = next(row for row in found.rows if not row.outlasts)
    assert found.contest.learner == "control-leak"
    assert beaten.heard == found.period < found.first_epoch_answer
    assert beaten.first.beaten == 0 < found.contest.risk < beaten.later.beaten
    known = found.rows[-1].first
    assert (known.censored, known.stealth_time) == (True, found.contest.horizon)
    uncoded = trials(paper_scenario(attacks=[STEALTHY]), 1)
    assert known.damage == pytest.approx(uncoded["max_delta_e"][0])


@pytest.mark.slow
def test_a_weaker_learner_or_a_larger_risk_allows_a_longer_period():
    weak = search({"learner": "likelihood"}).period
    assert search().period < weak < search({"learner": "likelihood", "risk": 0.9, "cap": 6}).period


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {"controller": {"watermark": 1.0}},
        {"plant": Plant([[1, 0], [0, 0.5]], None, np.eye(2))},
    ],
)
def test_likelihood_takes_over_where_the_commands_leak_nothing(tables):
    assert search(**tables).contest.learner == "likelihood"


@pytest.mark.slow
def test_control_leak_decides_even_with_more_outputs_than_states():
    plant = Plant(1, 1, [[1], [2], [3]])
    both = search(plant=plant)
    assert both.contest.learner == "control-leak"
    assert both.period <= search({"learner": "likelihood"}, plant=plant).period


@pytest.mark.slow
def test_the_searchs_attack_is_scaled_to_the_noise_when_the_scenario_has_none():
    usual, quiet = (search(plant={"name": "miao", "Q": q, "R": q}) for q in (1, 1e-6))
    assert quiet.contest.bound == pytest.approx(1e-3 * usual.contest.bound)
    assert quiet.baseline.stealth_time == usual.baseline.stealth_time
    assert "no stealthy attack" in quiet.notes[0]
    assert "see the attack at once" in search(plant="cart-pendulum", attacks=[STEALTHY]).notes[0]


def test_the_choice_ignores_the_seed_and_is_not_made_twice(monkeypatch):
    scenario = automatic(attacks=[STEALTHY])
    assert search(attacks=[STEALTHY], seed=99) == by_formula(scenario).period_search
    monkeypatch.setattr(auto_period, "search_period", None)
    for changes in ({"seed": 5}, {"attacks.0.start": 7, "seed": 6}, {"links.sensor.loss": 0.1}):
        assert by_formula(scenario.replace(changes)).period == by_formula(scenario).period


def test_a_new_seed_gives_what_a_fresh_scenario_would():
    assert automatic().replace({"seed": 5}).to_toml() == automatic(seed=5).to_toml()
    with pytest.raises(InputError, match=r"^seed"):
        paper_scenario().replace({"seed": -1})


@pytest.mark.slow
def test_a_run_records_the_number_and_replays(tmp_path):
    scenario = automatic({"learner": "likelihood"}, steps=30, attacks=[STEALTHY])
    first = launch.run(scenario, tmp_path / "first", engine="local")
    saved = tomllib.loads((first.folder / "scenario.toml").read_text())["coding"]
    assert saved["period"] == by_formula(scenario).period
    assert (first.trace["epoch"] == first.trace["step"] // saved["period"]).all()
    again = launch.run(first.folder, tmp_path / "again", engine="local")
    assert (again.folder / "trace.csv").read_bytes() == (first.folder / "trace.csv").read_bytes()
    resumed = Scenario.load(first.folder, {"coding.period": "auto"})
    assert by_formula(resumed).period_search == by_formula(scenario).period_search


def test_provision_takes_it(tmp_path):
    done = command("provision", "miao", "--out", tmp_path, "--set", "coding.period=auto")
    assert done.returncode == 0, done.stderr


def test_the_report_and_the_json_hold_the_table():
    analysis = by_formula(automatic())
    assert "chosen" in str(analysis)
    assert "≥ 400" in str(analysis)
    table = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))["period_search"]
    assert {"stealth_time", "censored", "damage", "alpha"} <= table["rows"][0]["first"].keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"coding.kind": "keyed"}, "has no effect"),
        ({"coding.auto.learner": "bilinear", "coding.auto.cap": 2}, "cap = 2"),
        ({"plant": Plant(1.1, 1, 1)}, "α does not exist"),
    ],
)
def test_an_answer_that_is_not_algorithm_3s_is_warned_of(changes, words):
    assert words in " ".join(automatic().replace(changes).warnings)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("coding.period", "atuo"),
        ("coding.auto.learner", "oracle"),
        ("coding.auto.learner", "psychic"),
        ("coding.auto.trails", 5),
        ("coding.auto.threshold", 0),
        ("coding.auto.bound", 3),
        ("coding.auto", 3),
        ("coding.actuator.period", "auto"),
    ],
)
def test_bad_input_names_its_key(key, value):
    with pytest.raises(InputError) as raised:
        paper_scenario(coding={"kind": "givens"}, attacks=[STEALTHY]).replace(
            {"coding.period": "auto", key: value}
        )
    assert raised.value.key == key
