"""A program written against a release keeps working: no name, flag or key may go or change."""

import json

import pytest

from tests.stored.samples import RELEASES
from tests.stored.surface import PARTS, missing_from


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.__name__)
def test_nothing_released_is_gone_or_changed(part, tmp_path):
    now = part(tmp_path)
    for release in RELEASES:
        released = json.loads((release / "surface.json").read_bytes())[part.__name__]
        assert list(missing_from(now, released, release.name)) == []


@pytest.mark.parametrize(
    "change",
    [
        {"takes": {"out": "None"}},
        {"takes": {"out": "None", "force": "True"}},
        {"in order": ["out", "scenario"]},
        {"needs": ["scenario", "out"]},
    ],
)
def test_a_break_is_noticed_and_an_addition_is_none(change):
    released = {
        "takes": {"out": "None", "force": "False"},
        "in order": ["scenario", "out"],
        "needs": ["scenario"],
    }
    assert len(list(missing_from({"run": released | change}, {"run": released}))) == 1
    wider = released | {"in order": ["scenario", "out", "new"], "needs": [], "new": None}
    assert not list(missing_from({"run": wider}, {"run": released}))
