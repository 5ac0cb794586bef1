"""A flag may be one value for all trials, or an array. Both forms must mean the same."""

import itertools

import numpy as np
import pytest

from sigmaloop.defender.trip import Counter
from sigmaloop.link.packets import any_raised, either
from tests.rings import memory_ring, play
from tests.support import paper_scenario, trials

FORMS = {"plain": bool, "NumPy's": np.bool_, "array": lambda raised: np.array([raised])}
SCENARIO = {"steps": 12, "response": {"trip": {"alarms": 9, "within": 9}}}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("raised", "steps"), [(False, 12), (True, 1)])
def test_only_a_raised_flag_halts_or_trips_the_nodes_or_a_batch(form, raised, steps, monkeypatch):
    monkeypatch.setattr(Counter, "note", lambda counter, alarm: FORMS[form](raised))
    scenario = paper_scenario(**SCENARIO)
    trace, batch = play(memory_ring(scenario)), trials(scenario, 3)
    assert trace["halted"].tolist() == trace["missing_command"].tolist() == [raised] * steps
    assert batch["steps"].tolist() == [steps] * 3
    assert batch["missing_commands"].tolist() == [raised * steps] * 3


def test_flags_of_any_forms_are_joined_by_or():
    flags = [form(raised) for form in FORMS.values() for raised in (False, True)]
    for some in itertools.product(flags, repeat=3):
        assert any_raised(either(some)) == any(map(bool, some))
    assert either([np.array([True, False]), False, np.array([False, False])]).tolist() == [1, 0]
    assert any_raised(np.array([False, True])) and not any_raised(either([]))
