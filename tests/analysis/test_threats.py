"""Each kind of plant that once got a reassuring verdict, and some that deserve one."""

import json
import shlex
import tomllib

import numpy as np
import pytest

from sigmaloop import Plant, Scenario, analyse
from sigmaloop.analysis.threats import search as search_module
from tests.analysis.judging import attacked, gets_through, named
from tests.support import SIGMA_3, command, paper_scenario, quick_and_slow

EVERY_STEP = {"kind": "givens", "period": 1}
KEYED = {"kind": "keyed", "actuator": {"kind": "keyed"}}
ENCRYPTED = {"kind": "aead", "actuator": {"kind": "aead"}}
SEALED = {"actuator": {"kind": "aead"}}  # so that only the sensor link is open
AT_SET_POINT = {"plant": "mo-sinopoli", "controller": {"setpoint": [0, 1000]}}
DOUBLE_INTEGRATOR = Plant([[1, 1], [0, 1]], [[0.5], [1]], [[1, 0]])

# A scenario's tables, and the start of the name of a threat that must get through.
OPEN = {
    "a slow stable mode": ({"plant": Plant(0.999, 1, 1)}, "stealthy, on the mode at 0.999"),
    "a stable plant": ({"plant": "quadruple-tank"}, "covert"),
    "a learnt code": ({"plant": "cart-pendulum", "coding": {"kind": "givens"}}, "zero-alarm, with"),
    "one epoch": ({"coding": {"kind": "givens", "period": 40} | SEALED}, "zero-alarm, once Σ"),
    "a fixed code that our learners miss": (
        {"coding": {"kind": "fixed", "matrix": SIGMA_3} | SEALED},
        "zero-alarm, once Σ is known",
    ),
    "a set-point": (AT_SET_POINT | {"coding": EVERY_STEP}, "shorten"),
    "a small mask": (AT_SET_POINT | {"coding": {"kind": "keyed", "mask": 0.01}}, "shorten"),
    "a set-point and a two-sided test": (
        AT_SET_POINT | {"coding": EVERY_STEP, "detector": {"also": [{"kind": "two-sided"}]}},
        "steer, along the packet",
    ),
    "a sensor that is never rotated": (
        {
            "plant": Plant([[1.05, 0, 0], [0.5, 0.5, 0], [0, 0, 0.9995]], np.eye(3), np.eye(3)),
            "coding": EVERY_STEP,
        },
        "ramp, on y_2",
    ),
    "one channel under a code": (
        {"plant": "mo-sinopoli", "coding": {"kind": "designed"}},
        "ramp, on channel 0",
    ),
    "a zero at −1": ({"plant": DOUBLE_INTEGRATOR, "coding": {"kind": "aead"}}, "steer, on the com"),
    "a zero outside": (
        {"plant": "quadruple-tank-nmp", "coding": {"kind": "aead"}},
        "zero-dynamics",
    ),
    "a blind input": (
        {"plant": Plant(np.diag([0.5, 0.6]), np.eye(2), [[1, 1]]), "coding": {"kind": "aead"}},
        "steer, on the commands",
    ),
    "a detector that sums": ({"detector": {"kind": "cusum"}}, "zero-alarm"),
    "a limit on one side": ({"safety": {"min": [-np.inf, -30]}}, "zero-alarm"),
    "excused silence": (
        {
            "plant": "cart-pendulum",
            "coding": ENCRYPTED,
            "links": {"sensor": {"loss": 0.02, "burst": 4}},
        },
        "drop, on the sensor link",
    ),
    "no input": ({"plant": Plant(1, None, 1)}, "zero-alarm"),
    "the scenario's own": ({"attacks": [{"kind": "stealthy"}]}, "the scenario's own"),
}


def scenario_of(tables, steps=200):
    scenario = paper_scenario(steps=steps, **tables)
    return scenario.replace({"detector.false_alarm_rate": 1e-3})


@pytest.mark.parametrize("name", quick_and_slow(OPEN, "a zero at −1"))
def test_the_threat_is_found_and_it_and_the_worst_work_as_listed(name):
    tables, start = OPEN[name]
    scenario = scenario_of(tables)
    found = attacked(scenario)
    for threat in (named(found, start), found.threats[0]):
        assert threat in found.threats
        assert threat.unseen >= 0.8
        assert gets_through(scenario, threat.attacks) >= 0.7
    damages = [each.damage for each in found.threats]
    assert damages == sorted(damages, reverse=True)


@pytest.mark.parametrize("coding", quick_and_slow(["keyed", "aead"], "aead"))
def test_protected_links_are_not_called_vulnerable_nor_safe(coding):
    analysis = analyse(scenario_of({"coding": KEYED if coding == "keyed" else ENCRYPTED}, 60))
    assert (analysis.vulnerable, analysis.threats, analysis.stops_blanking) == (False, (), True)
    assert f"of the {analysis.attacks_tried} attacks tried, none" in analysis.headline
    assert "safe" not in analysis.headline.lower()


@pytest.mark.slow
def test_the_verdict_turns_at_the_reach():
    """With the commands sealed, nothing beats zero-alarm, whose reach here is 251.87."""
    tables = {"plant": Plant(0.99, 1, 1), "steps": 600, "coding": {"kind": "none"} | SEALED}
    near, far = (
        attacked(Scenario(**tables, safety={"min": -limit, "max": limit})) for limit in (240, 280)
    )
    assert ([each.name for each in near.threats], far.threats) == (["zero-alarm"], ())
    assert named(far, "zero-alarm").damage == pytest.approx(251.87 / 280, rel=0.03)


@pytest.mark.slow
@pytest.mark.usefixtures("no_advice")
def test_blanking_is_judged_by_the_real_detectors():
    tables = {"coding": EVERY_STEP}
    assert analyse(scenario_of(tables, 60)).stops_blanking is False
    analysis = analyse(scenario_of(tables | {"detector": {"kind": "two-sided"}}, 60))
    assert analysis.stops_blanking is True
    assert not [each for each in analysis.threats if each.name == "blanking"]


@pytest.mark.slow
def test_an_attack_that_outruns_the_alarm_counts_and_says_so():
    plant = Plant([[0.5, 1], [0, 0.5]], [[0], [1]], [[1, 0]])  # a command shows two steps later
    scenario = scenario_of({"plant": plant, "coding": {"kind": "aead"}}, 60)
    threat = named(attacked(scenario), "bias")
    assert (threat.unseen, threat.steps, threat.seen_after, threat.noticed) == (1, 1, 1, 0)
    assert gets_through(scenario, threat.attacks) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a set-point", "a zero outside"])
def test_advice_holds_against_the_threats_that_it_answers(name):
    scenario = scenario_of(OPEN[name][0], 150)
    analysis = analyse(scenario)
    defended = scenario.replace(analysis.defence)
    for threat in analysis.threats:
        assert not gets_through(defended, threat.attacks, 200)


@pytest.mark.slow
def test_a_loop_that_is_unsafe_by_itself_is_not_blamed_on_an_attacker():
    analysis = analyse(scenario_of({"coding": ENCRYPTED, "safety": {"max": 1}}, 60))
    assert analysis.vulnerable is True
    assert analysis.headline.startswith("UNSAFE: with no attack at all")
    assert (analysis.safe, analysis.defence) == (False, None)


@pytest.mark.slow
def test_a_code_that_harms_the_loop_is_found_and_cured():
    plant = Plant([[1.1, 0.1], [0, 0.8]], None, np.eye(2))
    analysis = analyse(scenario := Scenario(plant=plant, coding={"kind": "keyed"}))
    assert "the code harms the honest loop" in analysis.headline
    assert analysis.remedies[-1].settings == {"coding.units": "noise"}
    assert not attacked(scenario.replace(analysis.remedies[-1].settings)).harms_itself


@pytest.mark.slow
@pytest.mark.usefixtures("no_advice")
def test_no_period_is_safe_when_an_attack_needs_no_learning():
    auto = {"trials": 10, "learner": "likelihood", "cap": 3}
    coding = {"kind": "givens", "period": "auto", "auto": auto}
    analysis = analyse(scenario_of(AT_SET_POINT | {"coding": coding}))
    assert "needs no learning" in analysis.warnings[0]
    assert analysis.period_search.beaten_without_learning
    assert not any(row.safe for row in analysis.period_search.rows)
    assert "No period is enough" in str(analysis)
    assert " safe" not in str(analysis).partition("How often should Σ change?")[2]


@pytest.mark.slow
def test_a_run_too_long_to_try_is_left_undecided_and_its_threats_still_run(monkeypatch):
    monkeypatch.setattr(search_module, "_FIRST_HORIZON", 20)
    monkeypatch.setattr(search_module, "LONGEST", 40)
    analysis = analyse(scenario_of({"coding": ENCRYPTED}, 2000))
    assert (analysis.vulnerable, analysis.headline[:9]) == (None, "UNDECIDED")
    scenario = scenario_of({"coding": EVERY_STEP}, 2000)
    for threat in attacked(scenario).tried:
        assert scenario.replace({"attacks": threat.attacks}).steps == 2000


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 2, 3])
def test_the_shortest_runs_have_a_verdict(steps):
    analysis = analyse(Scenario.load("miao", {"steps": steps, "coding.period": 2}))
    assert analysis.vulnerable is bool(analysis.threats)
    assert "None" not in str(analysis)


@pytest.mark.slow
def test_the_command_prints_an_attack_that_runs_over_the_network(tmp_path):
    keys = ["--set", "steps=60", "--set", "coding.period=omit"]
    text, printed = (command("analyse", "miao", *keys, *more) for more in ([], ["--json"]))
    assert text.returncode == printed.returncode == 0, text.stderr
    *_, line = (each for each in text.stdout.splitlines() if each.strip().startswith("--set 'att"))
    worst = json.loads(printed.stdout)["threats"][0]
    assert tomllib.loads(shlex.split(line)[1])["attacks"] == worst["attacks"]
    done = command("run", "miao", *keys, *shlex.split(line), "--seed", 5, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["unsafe_step"] is not None
    assert summary["alarms"] <= summary["baseline_alarms"]


def test_progress_rises_to_the_end():
    tasks = {}

    def note(task, share):
        tasks.setdefault(task, []).append(share)

    analyse(scenario_of({"coding": ENCRYPTED}, 10), progress=note)
    assert list(tasks) == ["judging", "attacking"]
    for shares in tasks.values():
        assert shares == pytest.approx(sorted(shares))
        assert shares[-1] == 1
