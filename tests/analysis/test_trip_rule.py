import numpy as np
import pytest
from scipy import stats

from sigmaloop import Plant, Scenario
from sigmaloop.analysis.trips.protection import protection
from sigmaloop.analysis.trips.report import protection_section
from sigmaloop.analysis.trips.spurious import Chain
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.spec.response import TripRule
from sigmaloop.theory.limits import limits_of
from sigmaloop.theory.outage import DEVIATIONS, steps_survived
from tests.support import frames, paper_scenario, trials

RARE = {"false_alarm_rate": 1e-4}


def words(found, code=("authenticates",)):
    return " ".join(protection_section(found, code))


@pytest.mark.parametrize(
    ("link", "tables"),
    [
        ("sensor", {}),
        ("actuator", {"controller": {"watermark": 0.5}}),
        ("both", {"actuator": {"on_missing": "zero"}, "controller": {"setpoint": [25, 50]}}),
        ("sensor", {"estimator": {"K": [[0.3, 0], [0, 0.5]]}}),
    ],
)
def test_the_exact_spread_under_a_pattern_is_that_of_the_real_loop(link, tables):
    attack = {"kind": "drop", "link": link, "burst": 3, "every": 5}
    scenario = paper_scenario(steps=25, attacks=[attack], **tables)
    x = frames(scenario, range(4000))["x"][:, :, 1]
    needed = (x.mean(axis=1) + DEVIATIONS * x.std(axis=1)).max()
    rest, lost = experiment_of(scenario).model.x_target[1], np.zeros((1, 25, 2), bool)
    lost[0, np.arange(25) % 5 < 3] = link != "actuator", link != "sensor"
    for factor, survives in ((1.05, True), (0.95, False)):
        limited = experiment_of(
            scenario.replace({"safety.max": [np.inf, rest + factor * (needed - rest)]})
        )
        assert (steps_survived(limited, limits_of(limited), lost)[0] == 25) == survives


def test_the_longest_outage_of_a_random_walk_follows_from_its_variance():
    # The loop is deadbeat with exact sensors, so after d lost measurements x has variance d + 1.
    plant, limits = Plant(1, 1, 1, R=1e-9), {"min": -16, "max": 16}
    found = protection(
        Scenario(plant=plant, controller={"L": -1}, safety=limits, steps=50, detector=RARE)
    )
    assert found.sensor_outage == int((16 / DEVIATIONS) ** 2) - 1


@pytest.mark.parametrize(("alarms", "within"), [(1, 1), (2, 10), (4, 50)])
def test_the_rate_of_independent_alarms_is_binomial(alarms, within):
    expected = 0.01 * stats.binom.pmf(alarms - 1, within - 1, 0.01)
    rate = Chain(0.01, 0.01).rate(TripRule(alarms=alarms, within=within))
    assert (
        expected
        <= rate
        <= 0.01 * stats.binom.sf(alarms - 2, within - 1, 0.01)
        + stats.binom.pmf(alarms, within, 0.01)
    )
    assert rate == pytest.approx(expected, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["miao", "cart-pendulum", "quadruple-tank"])
def test_no_other_pattern_of_drops_beats_the_rule_either(plant):
    scenario = Scenario(plant=plant, steps=200, detector=RARE)
    found = protection(scenario)
    assert found.usable
    guarded, rng = scenario.replace(found.settings), np.random.default_rng(0)
    for link in ("sensor", "actuator", "both"):
        for _ in range(4):
            every = int(rng.integers(2, 40))
            keys = {
                "burst": int(rng.integers(1, every)),
                "every": every,
                "probability": rng.uniform(0.3, 1),
            }
            results = trials(
                guarded.replace({"attacks": [{"kind": "drop", "link": link, **keys}]}), 200
            )
            assert np.isnan(results["unsafe_step"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("links", [{}, {"sensor": {"loss": 0.002, "burst": 1.2}}])
def test_the_rate_of_spurious_trips_is_that_of_real_runs(links):
    scenario = paper_scenario(steps=200, detector={"false_alarm_rate": 5e-3}, links=links)
    found = protection(scenario)
    results = trials(scenario.replace(found.settings), 3000)
    measured = np.isfinite(results["trip_step"]).sum() / results["steps"].sum()
    assert measured == pytest.approx(found.spurious_rate, rel=0.4)


@pytest.mark.slow
def test_a_link_that_is_too_lossy_leaves_no_usable_rule():
    found = protection(paper_scenario(detector=RARE, links={"sensor": {"loss": 0.05, "burst": 5}}))
    assert not found.usable
    assert "No trip rule" in words(found)
    assert "--set" not in words(found)


@pytest.mark.slow
def test_the_scenarios_own_trip_is_tried_by_patterns_and_by_forgery():
    weak = paper_scenario(
        detector=RARE,
        actuator={"watchdog": 3},
        coding={"kind": "none", "actuator": {"kind": "aead"}},
    )
    found = protection(weak)
    assert np.isfinite(
        trials(weak.replace({"attacks": found.own_rule_beaten_by}), 50)["unsafe_step"]
    ).any()
    assert "BEATEN" in words(found)
    sound = weak.replace(found.settings)
    assert protection(sound).own_rule_beaten_by is None
    forgeable = protection(sound.replace({"coding.actuator.kind": "none"}))
    assert "keep-alive" in [each["kind"] for each in forgeable.own_rule_beaten_by]
    assert "watchdog fed" in words(forgeable, ())


def test_limits_that_noise_alone_nears_get_no_rule():
    found = protection(paper_scenario(steps=40, safety={"max": 6}))
    assert (found.usually_inside, found.settings, found.usable) == (False, None, False)
    assert "no trip rule is recommended" in words(found)
