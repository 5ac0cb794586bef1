"""The long forms of statistical tests that CI runs in short: pytest -n auto benchmarks/studies.py

Run them after a change to the codes, the filter or `analyse`, and before a release.
"""

import pytest

from sigmaloop.plant.built_in import PLANTS
from tests.analysis import test_against_simulation, test_drops, test_period, test_units
from tests.campaigns import test_results
from tests.conftest import no_report  # noqa: F401
from tests.defence import test_keyed_price, test_keyed_study
from tests.plants import test_published, test_scripts_against_octave


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("plant", test_keyed_study.STUDY["PLANTS"])
def test_the_keyed_study(plant, tmp_path):
    counts = test_keyed_study.checked_study(plant, tmp_path, 200, (2, 5, 30))
    assert sum(each.breaches for each in counts.values()) > 1000


@pytest.mark.parametrize("plant", PLANTS)
def test_the_keyed_code_is_free_over_a_million_steps(plant):
    test_keyed_price.assert_free(1000, steps=1000, plant=plant)


@pytest.mark.parametrize("seed", range(420))
def test_the_verdict_on_random_plants(seed):
    test_against_simulation.test_the_verdict_agrees_with_simulation(seed)


@pytest.mark.parametrize("seed", range(15))
def test_the_threats_in_other_units(seed):
    test_units.test_the_trials_give_the_same_threats(seed)


def test_the_search_over_drops_nearly_always_equals_enumeration():
    shares = sorted(map(test_drops.search_over_enumeration, range(200)))
    assert shares[2] >= 1 - 1e-6, shares[:10]


@pytest.mark.parametrize("first", range(0, 20_000, 5000))
def test_scripts_are_read_as_octave_reads_them(first, tmp_path):
    assert test_scripts_against_octave.compared(range(first, first + 5000), tmp_path)[2]


def test_the_period_of_a_larger_plant():
    test_period.test_the_period_is_the_longest_in_which_control_leak_never_holds_sigma(4)


@pytest.mark.parametrize("tables", test_results.HUNGRY)
def test_the_estimate_of_memory_for_a_small_plant(tables):
    test_results.test_the_estimate_of_memory_is_not_too_low(tables, "miao")


@test_published.pytestmark
@pytest.mark.parametrize("code", test_published.CODES)
@pytest.mark.parametrize("name", test_published.MODES)
def test_published_plants(name, code, tmp_path):
    test_published.test_false_alarm_rate(name, code, 2000)
    test_published.test_six_processes_give_the_batch_result(name, code, tmp_path)
