"""With no attack the keyed code costs neither false alarms nor control performance."""

import numpy as np
import pytest

from sigmaloop.plant.built_in import PLANTS
from tests.support import assert_rate, paper_scenario, trials

KEYED = {"kind": "keyed", "actuator": {"kind": "keyed"}}
STRICT = {"false_alarm_rate": 1e-4}


def assert_free(count, **tables):
    coded, plain = (
        trials(paper_scenario(detector=STRICT, coding=coding, **tables), count)
        for coding in (KEYED, {"kind": "none"})
    )
    np.testing.assert_array_equal(coded["alarms"], plain["alarms"])  # so the gate adds none
    np.testing.assert_allclose(coded["control_cost"], plain["control_cost"], rtol=1e-9)
    assert_rate(coded["alarms"].sum(), coded["steps"].sum(), 1e-4)


@pytest.mark.parametrize(
    "tables",
    [{}, {"plant": {"name": "cart-pendulum", "x0": 0}, "controller": {"setpoint": [3, 0]}}],
)
def test_the_loop_and_its_alarms_are_the_uncoded_ones(tables):
    assert_free(100, steps=500, **tables)


@pytest.mark.slow
@pytest.mark.parametrize("plant", PLANTS)
def test_on_every_built_in_plant(plant):
    """benchmarks/studies.py has ten times the steps."""
    assert_free(400, steps=250, plant=plant)


@pytest.mark.slow
def test_on_lossy_links_the_rate_holds_for_each_measurement_that_arrives():
    links = {"sensor": {"loss": 0.1}, "actuator": {"loss": 0.1}}
    results = trials(paper_scenario(steps=2000, detector=STRICT, coding=KEYED, links=links), 1000)
    assert_rate(results["alarms"].sum(), (results["steps"] - results["missing"]).sum(), 1e-4)
