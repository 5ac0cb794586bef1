"""The defence holds, is the strictest that can be borne, and leaves a healthy plant running."""

import json
import shlex
import tomllib

import numpy as np
import pytest
from scipy import stats

from sigmaloop import Plant, analyse
from sigmaloop.analysis.defence.choice import chosen_defence
from sigmaloop.analysis.defence.rules import Count, rate_of
from sigmaloop.spec.experiment import Faults
from tests.analysis.test_safety import AEAD, FIRST_BAD, LAG, MODULAR, TANK, scenario_of, words
from tests.support import command, trials

STEP = [{"start": 30, "setpoint": 0.6}]
YEAR = 365.25 * 86400


@pytest.mark.parametrize("count", [Count(1, 1), Count(2, 10), Count(4, 50)])
def test_the_rate_of_independent_losses_is_binomial(count):
    expected = 0.99 * 0.01 * stats.binom.pmf(count.alarms - 1, count.within - 1, 0.01)
    assert rate_of(Faults(loss=0.01), count) == pytest.approx(expected)


def test_the_rate_of_bursty_losses_is_that_of_real_runs():
    faults, rule = {"loss": 0.01, "burst": 2}, {"alarms": 5, "within": 15, "on": "links"}
    scenario = scenario_of(
        plant=LAG, steps=300, links={"sensor": faults}, response={"trip": rule},
        detector={"missing_limit": 1},
    )  # fmt: skip
    results = trials(scenario, 3000)
    measured = np.isfinite(results["trip_step"]).sum() / results["steps"].sum()
    assert measured == pytest.approx(rate_of(Faults(**faults), Count(5, 15)), rel=0.2)


def test_a_flawless_link_trips_at_its_first_bad_packet_and_a_load_trips_nothing():
    scenario = scenario_of(plant=TANK, response={"discard": True, "rollback": 3})
    defended = scenario.replace((defence := chosen_defence(scenario)).settings)
    assert (defence.holds, defence.settings["response.trip"]) == (True, FIRST_BAD["trip"])
    loaded = trials(defended.replace({"events": [{"start": 10, "state": 0.02}]}), 20)
    assert (loaded["alarms"] > 20).all()
    assert (loaded["status"] == "completed").all()
    assert not loaded["discarded"].any()


@pytest.mark.parametrize("bearable", [None, 1000])
def test_each_end_gets_the_strictest_rule_that_its_own_losses_allow(bearable):
    tables = {"links": {"sensor": {"loss": 0.01}}, "response": {"spurious_trips": bearable}}
    defence = chosen_defence(scenario_of(plant=TANK, **tables))
    rule = defence.settings["response.trip"]
    assert (rule["actuator"], defence.settings["actuator.watchdog"]) == (Count(1, 1)._asdict(), 1)

    def a_year(alarms):
        return YEAR / 2 * 0.0099 * stats.binom.pmf(alarms - 1, 3 * alarms - 1, 0.01)

    assert a_year(rule["alarms"]) <= (bearable or 1) < a_year(rule["alarms"] - 1)
    assert defence.spurious_a_year == pytest.approx(a_year(rule["alarms"]))


def test_late_packets_do_not_trip_the_defended_plant():
    links = {"sensor": {"delay": 1, "jitter": 1}, "actuator": {"reordering": 0.1}}
    scenario = scenario_of(plant=LAG, links=links, controller={"input_weight": 30})
    defence = chosen_defence(scenario)
    assert defence.holds
    assert (trials(scenario.replace(defence.settings), 100)["status"] == "completed").all()


def test_a_held_command_gives_way_to_a_zeroed_one_where_only_that_is_safe():
    links = {"actuator": {"loss": 0.01, "burst": 2}}
    defence = chosen_defence(scenario_of(plant=TANK, events=STEP, links=links))
    assert (defence.holds, defence.settings["actuator.on_missing"]) == (True, "zero")


@pytest.mark.parametrize(("bits", "kind"), [(9, "modular"), (16, "aead")])
def test_a_code_is_kept_only_if_it_has_enough_spare_bits(bits, kind):
    settings = chosen_defence(
        scenario_of(plant=TANK, coding=MODULAR, links=words(bits, 32))
    ).settings
    assert settings["coding.kind"] == settings["coding.actuator.kind"] == kind


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "phrase"),
    [
        ({"links": {"sensor": {"loss": 0.05, "burst": 4}}}, "Mend the links"),
        ({"response": FIRST_BAD | {"shutdown": {"steps": 60}}}, "must be safe by itself"),
        ({"safety": {"max": 0.01}}, "no attack at all"),
    ],
)
def test_where_no_defence_is_known_it_says_why(tables, phrase):
    analysis = analyse(scenario_of(plant=Plant(1.2, 1, 1, Q=1e-4, R=1e-4), coding=AEAD, **tables))
    assert (analysis.safe, analysis.defence) == (False, None)
    assert analysis.advice[0].startswith("No defence is known")
    assert phrase in analysis.advice[0]
    assert not any(each.holds for each in analysis.remedies)
    assert "Use all of these" not in str(analysis)


@pytest.mark.slow
def test_a_safe_plant_that_a_load_would_stop_is_told_so():
    rule = {"trip": {"alarms": 2, "within": 10}}
    analysis = analyse(scenario_of(plant=TANK, coding=AEAD, response=rule, detector={}))
    assert analysis.safe
    assert "stops a healthy plant: a steady load" in analysis.advice[0]
    # Two false alarms of 1% within ten steps of two seconds: 0.99 · 0.01 · 9 · 0.01 · 0.99⁸ a step.
    assert "chance alone trips it about once in 41 minutes" in analysis.advice[0]
    assert analysis.defence["response.trip"]["on"] == "links"


@pytest.mark.slow
def test_the_loosest_rule_is_safe_and_a_beaten_one_is_never_advised():
    rule = {"trip": {"alarms": 12, "within": 40}}
    scenario = scenario_of(plant=TANK, events=STEP, coding=AEAD, response=rule)
    found = analyse(scenario).protection
    attacked = scenario.replace({"attacks": found.own_rule_beaten_by})
    assert np.isfinite(trials(attacked, 20)["unsafe_step"]).all()
    assert 1 < found.settings["response.trip"]["alarms"] <= found.actuator_outage + 1
    assert np.isnan(trials(attacked.replace(found.settings), 20)["unsafe_step"]).all()
    again = analyse(scenario.replace(found.settings))
    assert (again.safe, again.protection.own_rule_beaten_by) == (True, None)


@pytest.mark.slow
def test_the_command_writes_a_scenario_that_is_safe_and_one_that_shows_the_breach(tmp_path):
    file, out = tmp_path / "tank.toml", tmp_path / "out"
    text = scenario_of(plant=TANK, steps=25, coding={"kind": "fixed", "matrix": 2}).to_toml()
    file.write_text("".join(each for each in text.splitlines(True) if not each.startswith("seed")))
    done = command("analyse", file, "--out", out)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[1].startswith("  UNSAFE: ")
    assert done.stdout.count("UNSAFE") == 1
    assert "seed" not in tomllib.loads((out / "protected.toml").read_text())
    assert "What keeps it safe?" in (out / "report.html").read_text()
    assert (
        "Past its limits"
        in command("run", out / "breach.toml", "--engine", "local", "--out", tmp_path / "r").stdout
    )
    assert "--force" in command("analyse", file, "--out", out).stderr

    (line,) = (each for each in done.stdout.splitlines() if "coding.kind=aead" in each)
    printed = json.loads(command("analyse", file, *shlex.split(line), "--json").stdout)
    assert (printed["safe"], printed["basis"], printed["breaches"]) == (True, "proved", [])
    assert [each["holds"] for each in printed["remedies"]] == [False, True]
    assert (
        command(
            "analyse", out / "protected.toml", "--no-trials", "--out", out, "--force"
        ).returncode
        == 0
    )
    assert [each.name for each in out.iterdir()] == ["report.html"]
