"""What the page is told."""

import json

import numpy as np
import pytest

from nodes.monitor.page.feed import Feed, encode
from nodes.monitor.page.recording import moment
from tests.page.viewing import LEARNING, STEALTHY, Show
from tests.support import paper_scenario


def test_the_story_of_a_learner_that_a_new_code_exposes():
    coding = {"kind": "givens", "period": 100}
    show = Show(paper_scenario(steps=320, coding=coding, attacks=[LEARNING]))
    assert show.snapshot()["status"] == "waiting"
    for step, state, verdict in [
        (10, "forwarding", "No attack to catch"),
        (45, "eavesdropping", "No attack to catch"),
        (99, "attacking", "Not caught"),
    ]:
        now = show.play(step).snapshot()
        assert (now["nodes"]["attacker"], now["verdict"]["title"]) == (state, verdict)
    assert "has learnt" in now["activity"]["detail"]
    end = show.play().snapshot()
    assert (end["status"], set(end["nodes"].values())) == ("completed", {"finished"})
    results = show.ring.monitor.recorder.results()
    assert end["verdict"]["title"] == "Caught too late, at step 100"
    counts = f"{results['alarms']} alarms in 320 steps, against {results['baseline_alarms']} in"
    assert end["verdict"]["detail"].startswith(counts)
    assert end["attacked"] == [[0] * 50 + [1] * 270]


def test_false_alarms_during_an_attack_are_not_a_catch():
    scenario = paper_scenario(detector={"false_alarm_rate": 0.2}, attacks=[STEALTHY])
    end = Show(scenario).play().snapshot()
    alarms = int(sum(end["alarm"][0]))
    assert alarms > 30
    assert end["verdict"]["title"] == "Not caught"
    assert end["verdict"]["detail"].startswith(f"{alarms} alarms in 400 steps")


def test_scrubbing_back_gives_what_the_page_said_then():
    response = {"discard": True, "trip": {"alarms": 6, "within": 200}}
    coding = {"kind": "givens", "period": 100}
    show = Show(paper_scenario(steps=320, coding=coding, attacks=[LEARNING], response=response))
    said = {steps - 1: show.play(steps).snapshot() for steps in (10, 31, 50, 51, 84, 100, 101)}
    end = show.play().recording()
    assert len({each["verdict"]["title"] for each in said.values()}) == 3
    for step, then in said.items():
        again = moment(end, step)
        for key in ("nodes", "activity", "safety"):
            assert again[key] == then[key], step
        assert again["verdict"]["title"] == then["verdict"]["title"]
        assert f"{then['alarms_so_far'][0][-1]:.0f} alarm" in again["verdict"]["detail"]
    assert moment(end, 10**6)["verdict"] == end.snapshot["verdict"]


@pytest.mark.parametrize("step", ["", "-1", "1e3", "٣", "9" * 30])
def test_only_a_whole_step_has_a_moment(step):
    assert Feed().answer(f"/moments.json?step={step}") is None


def test_states_go_by_their_columns_and_their_own_names():
    numbered = Show(paper_scenario()).snapshot()["states"]
    assert [each["name"] for each in numbered] == ["x_0", "x_1"]
    named = Show(paper_scenario(plant="mo-sinopoli")).snapshot()["states"]
    assert named[1]["name"] == "x_1: position [length]"


def test_the_attacker_is_blamed_for_a_halt_only_if_the_others_answer():
    show = Show(paper_scenario()).play(10)
    show.now += 5
    assert show.snapshot()["nodes"]["attacker"] == "unknown"
    show.ring.report(show.now)  # heartbeats, but no rows
    nodes = show.snapshot()["nodes"]
    assert (nodes.pop("attacker"), set(nodes.values())) == ("silent", {"running"})


def test_of_many_states_the_worst_estimated_is_shown():
    plant = {"A": np.diag([0.5] * 7 + [1.0]), "B": np.eye(8), "C": np.eye(8)}
    end = Show(paper_scenario(plant=plant, steps=200, attacks=[STEALTHY])).play().snapshot()
    assert (end["state_count"], len(end["states"])) == (8, 3)
    assert end["states"][-1]["name"] == "x_7"


def test_neither_the_seed_nor_the_code_is_told():
    seed, coding = 7_654_321_987_654_321, {"kind": "fixed", "matrix": [[0.70123, 0.5], [-0.5, 0.7]]}
    show = Show(paper_scenario(seed=seed, steps=60, coding=coding, attacks=[LEARNING]))
    for told in (show.play(55).json(), show.play().json()):
        assert str(seed).encode() not in told
        assert b"0.70123," not in told and b"seed" not in told


def test_numbers_that_json_lacks_are_replaced():
    told = encode({"signal": [np.array([np.nan, np.inf, -np.inf, 1.5])], "usual": np.inf})
    assert json.loads(told) == {"signal": [[None, 1e300, -1e300, 1.5]], "usual": None}


def test_the_page_tells_of_limits_discards_and_the_trip():
    response = {"discard": True, "trip": {"alarms": 3, "within": 10}}
    attack = {"kind": "bias", "start": 20, "value": 50.0}
    scenario = paper_scenario(
        steps=60, safety={"max": [np.inf, 30]}, response=response, attacks=[attack]
    ).replace({"detector.false_alarm_rate": 1e-6})
    shown = Show(scenario).play().snapshot()
    assert (shown["status"], shown["trip_step"]) == ("tripped", 24)
    assert [state["limits"] for state in shown["states"]] == [[], [30]]
    assert np.flatnonzero(shown["discarded"][0]).tolist() == [20, 21, 22, 23, 24]
    assert shown["safety"]["title"] == "Tripped at step 24"
    feeding = [attack, {"kind": "keep-alive"}, {"kind": "bias", "link": "actuator", "start": 25}]
    beaten = Show(scenario.replace({"attacks": feeding})).play().snapshot()["safety"]
    assert beaten["title"] == "Past its limits"
    assert "silent at step 22, but the plant has not tripped" in beaten["detail"]


def test_a_trip_on_few_alarms_counts_as_caught():
    attack = {"kind": "drop", "start": 20}
    response = {"trip": {"alarms": 2, "within": 10}}
    scenario = paper_scenario(response=response, attacks=[attack])
    shown = Show(scenario.replace({"detector.false_alarm_rate": 1e-6})).play().snapshot()
    assert (shown["status"], shown["verdict"]["title"]) == ("tripped", "Caught at step 22")
