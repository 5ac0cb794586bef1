"""With `keyed` on both links, how often an alarm comes before a breach."""

import runpy
from pathlib import Path

import pytest
from scipy.stats import binom

from launch.campaigns.plan import read_plan
from sigmaloop.plugins import registry
from tests.support import trials

EXAMPLES = Path(__file__).parents[2] / "examples" / "campaigns"
STUDY = runpy.run_path(str(EXAMPLES / "keyed_study.py"))
# The families that docs/threat-model.md reports as short of 99%. test_keyed_gaps.py has them.
SHORT = {
    "mo-sinopoli": ("stealthy", "covert"),
    "single-output": ("stealthy", "covert", "sensor ramp"),
    "cart-pendulum": ("actuator bias", "actuator ramp", "actuator scale"),
}


def assert_in_time(plant, attack, breaches, by_then):
    """No more misses than a true share of 1% gives once in a million."""
    if not any(family in attack for family in SHORT.get(plant, ())):
        assert breaches - by_then <= binom.isf(1e-6, breaches, 0.01), attack


def test_the_study_has_every_kind_of_attack():
    cases = STUDY["attacks_on"](STUDY["defended"]("quadruple-tank-nmp"), (3,))
    assert {case["attacks"][0]["kind"] for case in cases.values()} == (
        set(registry.kinds("attack", ())) - {"zero-alarm", "steer", "shorten", "keep-alive"}
    )


@pytest.mark.slow
def test_on_the_papers_plant_an_alarm_comes_by_the_step_of_the_breach():
    base = STUDY["defended"]("miao").replace({"steps": 75})
    breaches = 0
    for attack, case in STUDY["attacks_on"](base, (5,)).items():
        results = trials(base.replace(case), 150)
        count = (results["breach_time"] >= 0).sum()
        by_then = (results["detection_delay"] <= results["breach_time"]).sum()
        assert_in_time("miao", attack, count, by_then)
        breaches += count
    assert breaches > 1000


def test_a_huge_packet_moves_the_estimate_in_the_step_that_it_alarms():
    pulse = {"kind": "sequence", "start": 5, "values": [[1000, 1000]]}
    results = trials(STUDY["defended"]("miao").replace({"steps": 8, "attacks": [pulse]}), 100)
    assert (results["breach_time"] == 0).all()
    assert (results["detection_delay"] == 0).all()


@pytest.mark.parametrize("name", ["keyed-gaps", "keyed-quiet"])
def test_the_campaign_files_are_valid(name):
    assert read_plan(EXAMPLES / f"{name}.toml", {}).cells


def checked_study(plant, folder, count, sizes):
    counts = STUDY["study"](plant, folder / "study", count, 1, sizes)
    for attack, each in counts.items():
        assert each.earlier <= each.by_then <= each.breaches
        assert_in_time(plant, attack, each.breaches, each.by_then)
    return counts


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.usefixtures("no_report", "no_workers")
def test_the_study_of_one_plant(tmp_path):
    """benchmarks/studies.py has every plant, and more sizes."""
    counts = checked_study("single-output", tmp_path, 200, (5,))
    assert sum(each.breaches for each in counts.values()) > 1000
