"""The bank in each engine, and what runs and campaigns say of it."""

import numpy as np
import pytest

import sigmaloop
from tests.attacks.engines import assert_engines_agree
from tests.bank.loops import gauges, inertias
from tests.sensors.loops import AEAD
from tests.support import command
from tests.time_line import PERIOD, TimeLine

LIE = {"kind": "bias", "value": 0.3, "start": 10, "stop": 14}


@pytest.mark.parametrize("link", [{}, {"loss": 0.1}, {"jitter": 2, "duplication": 0.2}])
def test_the_engines_agree(link, tmp_path):
    scenario = inertias(LIE, steps=60, **{"links.sensor": link, "estimator.readmit": 5})
    assert assert_engines_agree(scenario, tmp_path)["isolated"].any()


def test_a_networked_run_says_which_device_and_when(tmp_path):
    scenario = inertias(LIE | {"stop": 30}, steps=30)
    result = sigmaloop.run(scenario, out=tmp_path / "run")
    assert result.summary["isolated"] == ["angle1"] and result.summary["isolate_step"] == 10
    assert np.flatnonzero(result.trace["isolated_angle1"]).tolist() == list(range(10, 30))
    assert not result.trace["isolated_angle2"].any()
    local = sigmaloop.run(scenario, engine="local")
    np.testing.assert_array_equal(result.trace["xhat_0"], local.trace["xhat_0"])
    assert command("report", tmp_path / "run").returncode == 0
    assert "angle1 was left out at step 10" in (tmp_path / "run" / "report.html").read_text()


def test_on_the_wall_clock_a_restarted_estimator_finds_the_liar_again():
    scenario = gauges(
        [0.01] * 3, steps=80, coding=AEAD, seed=1, attacker={"owns": "a"},
        clock={"mode": "wall-clock", "period": PERIOD, "timeout": 2},
        attacks=[{"kind": "bias", "value": 3, "sensors": "a", "start": 10}],
    )  # fmt: skip
    line = TimeLine(scenario).run_to(20)
    line.restart("estimator")
    trace, summary = line.finish()
    assert summary["status"] == "completed" and summary["isolated"] == ["a"]
    assert abs(trace["x"]).max() < 1.5


def test_a_campaign_gives_the_shares(tmp_path):
    result = sigmaloop.campaign(
        scenario=inertias(LIE | {"stop": 40}, steps=40), trials=20, seed=1, out=tmp_path, workers=1,
        sweep={"attacks.0.sensors": [["angle1"], ["angle1", "angle3"]]},
    )  # fmt: skip
    one, two = result.cells
    assert (one["named_probability"], one["named_delay_median"]) == (1, 0)
    assert (one["blamed_probability"], one["kept_running"], two["kept_running"]) == (0, 1, 0)
