"""From the trials' outcomes to `vulnerable` and its sentence, at the edge of each rule."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from sigmaloop.analysis.harm import possible_harm
from sigmaloop.analysis.headline import tried_verdict, untried_verdict
from sigmaloop.analysis.threats.bench import UNBOUNDED, Outcome
from sigmaloop.analysis.threats.target import Family
from sigmaloop.analysis.threats.threat import NO_ATTACK, Search, Threat, threat_of
from sigmaloop.scenario.scenario import experiment_of
from tests.support import paper_scenario

STATES = ("level", "flow")
PUSH = Threat("push", 0.1, 2.0, [], "pushes", False, 100, 0.0, state=1, value=8.0, limit=4.0)
FOUND = Search((), 40, 100, True, 100, alarm_rate=0.01, twin_alarm_rate=0.01)
DEED = "VULNERABLE: an attacker who pushes takes flow"
UNSAFE = "UNSAFE: with no attack at all, flow passes its limit in 10% of the trials"
HARMS = "the code harms the honest loop (1.2% of its steps alarm, against 1% with no code)"
RARELY = (
    "RARELY BEATEN: of the 40 attacks tried, none passed a limit unseen in a tenth of its trials "
    "of 100 steps, though"
)


@pytest.fixture(scope="module")
def harm():
    return possible_harm(experiment_of(paper_scenario(safety={"min": -3, "max": 4})))


@pytest.mark.parametrize(
    ("threat", "search", "vulnerable", "words"),
    [
        ({}, {}, True, f"{DEED} to 8, past its limit of 4, unseen in 10% of the trials."),
        ({"seen_after": 2}, {}, True, f"{DEED} to 8, past its limit of 4, before the alarm in"),
        ({"damage": UNBOUNDED}, {}, True, f"{DEED} past its limit of 4 and on without bound,"),
        ({"name": NO_ATTACK}, {}, True, f"{UNSAFE}."),
        ({"name": NO_ATTACK}, {"alarm_rate": 0.0116}, True, f"{UNSAFE}, because {HARMS}."),
        ({"unseen": 0.09}, {}, False, f"{RARELY} an attacker who pushes did in 9%."),
        ({"unseen": 0.09, "name": NO_ATTACK}, {}, False, f"{RARELY} the loop by itself did in 9%."),
        ({"unseen": 0}, {}, False, "NOT BEATEN: of the 40 attacks tried, none passed a limit"),
        ({"unseen": 0}, {"alarm_rate": 0.0114}, False, "NOT BEATEN"),
        ({"unseen": 0}, {"alarm_rate": 0.0116}, None, f"UNDECIDED: {HARMS}, so that no alarm"),
        ({"unseen": 0}, {"complete": False}, None, "UNDECIDED: of the 40 attacks tried, none got"),
    ],
)
def test_the_verdict_of_the_trials(threat, search, vulnerable, words, harm):
    harmless = replace(PUSH, name="idle", who="idles", unseen=0.0, damage=0.1)
    found = replace(FOUND, tried=(replace(PUSH, **threat), harmless), **search)
    answer, headline = tried_verdict(found, harm, STATES)
    assert (answer, headline[: len(words)]) == (vulnerable, words)


def test_the_worst_threat_is_the_one_that_is_named(harm):
    found = replace(FOUND, tried=(PUSH, replace(PUSH, who="nudges", unseen=1.0)))
    assert tried_verdict(found, harm, STATES)[1].startswith(DEED)


def test_the_formulas_name_the_first_limit_that_is_reached_and_clear_nothing(harm):
    reached, unreached = (replace(harm, steps_to_limit=each) for each in ((9, 3), (None, None)))
    for exact, vulnerable in ((True, True), (False, None)):
        answer, headline = untried_verdict(reached, STATES, exact=exact)
        assert answer is vulnerable and "takes flow to its limit in 3 steps" in headline
        assert untried_verdict(unreached, STATES, exact=exact)[0] is None


@pytest.mark.parametrize(("sign", "limit"), [(1, 4), (-1, -3)])
@pytest.mark.parametrize(("noticed", "seen_after"), [(3, 5), (2, None)])
def test_a_threat_is_told_by_its_median_trial(sign, limit, noticed, seen_after, harm):
    """Four of five trials get through. It counts as seen only if most of those are."""
    damage = np.array([2.0, 3, 5, 4, 0.5])
    outcome = Outcome(
        passed_at=np.array([20, 20, 30, 30, np.nan]),
        damage=damage,
        furthest=np.column_stack([0 * damage, sign * 4 * damage]),
        last_unseen=np.array([24, 24, 34, 34, 99]),
        noticed=np.arange(5) < noticed,
    )
    plans = [SimpleNamespace(attack=SimpleNamespace(attributes={"start": at})) for at in (12, 10)]
    family = Family("push", "pushes", [])
    candidate = SimpleNamespace(family=family, attacks=[], plans=plans, seen_after=None)
    threat = threat_of(candidate, outcome, harm.limits)
    assert (threat.unseen, threat.damage, threat.state, threat.value) == (0.8, 3, 1, sign * 16)
    assert (threat.limit, threat.steps, threat.seen_after) == (limit, 15, seen_after)
    candidate.plans = []
    assert threat_of(candidate, outcome, harm.limits).steps == 25
