import numpy as np
import pytest

import launch
from sigmaloop import InputError
from tests.attacks.engines import assert_engines_agree
from tests.support import assert_rate, frames, paper_scenario, trials

DETECTORS = {
    "windowed": {"kind": "windowed"},
    "two-sided": {"kind": "two-sided"},
    "cusum": {"kind": "cusum"},
    "restarting": {"kind": "cusum", "restart": True},
}
each_detector = pytest.mark.parametrize("detector", DETECTORS.values(), ids=DETECTORS)


@pytest.mark.slow
@each_detector
@pytest.mark.parametrize("loss", [0, 0.2])
def test_the_rate_holds_from_the_first_step(detector, loss):
    table = detector | {"false_alarm_rate": 0.05, "missing_limit": 0}
    scenario = paper_scenario(steps=40, detector=table, links={"sensor": {"loss": loss}})
    run = frames(scenario, range(2000))
    tested = np.isfinite(run["statistic"])
    for step in (0, 1, 2, 5, 9, 10, 39):
        assert_rate(run["alarm"][step].sum(), tested[step].sum(), 0.05)
    # Alarms come in bursts, but trials are independent.
    surplus = (run["alarm"] - 0.05 * tested).sum(axis=0)
    assert abs(surplus.mean()) < 4.5 * surplus.std() / np.sqrt(2000)


def test_statistics_follow_their_definitions():
    def statistic(**detector):
        return frames(paper_scenario(steps=600, detector=detector), [0])["statistic"][:, 0]

    g = statistic(kind="chi2")
    sums = np.convolve(g, np.ones(4), "valid")
    np.testing.assert_allclose(statistic(kind="windowed", window=4)[3:], sums)
    ratio = 8 * (sums / 8 - 1 - np.log(sums / 8))
    np.testing.assert_allclose(statistic(kind="two-sided", window=4)[3:], ratio, atol=1e-12)
    walk = np.cumsum(np.append(0, g - 4))
    page = (walk - np.minimum.accumulate(walk))[1:]
    cusum = np.maximum(statistic(kind="cusum", drift=4), 0)
    np.testing.assert_allclose(cusum[200:], page[200:], atol=1e-9)


@pytest.mark.parametrize("kind", ["windowed", "two-sided", "cusum"])
def test_the_peak_grows_with_the_attack(kind):
    def peaks(value):
        attack = {"kind": "bias", "value": value, "link": "actuator"}
        scenario = paper_scenario(steps=60, detector={"kind": kind}, attacks=[attack])
        return trials(scenario, 20)["peak_statistic"]

    assert peaks(0).max() < peaks(4).min() < peaks(4).max() < peaks(12).min()


def test_two_sided_catches_a_blanked_link_that_chi2_misses():
    def blanked(kind):
        tables = {"coding": {"kind": "givens", "period": 1}, "detector": {"kind": kind}}
        scenario = paper_scenario(steps=80, attacks=[{"kind": "scale", "start": 20}], **tables)
        return frames(scenario, range(50))

    run = blanked("two-sided")
    assert run["alarm"][45:].all()
    assert run["statistic"][45:].min() > run["statistic"][:20].max()
    assert not blanked("chi2")["alarm"][45:].any()


def test_an_all_zero_window_has_a_finite_statistic(tmp_path):
    scenario = paper_scenario(steps=5, detector={"kind": "two-sided"}, attacks=[{"kind": "scale"}])
    trace = launch.run(scenario, tmp_path / "run", engine="local").trace
    assert np.isfinite(trace["statistic"]).all() and trace["alarm"].all()


def test_several_at_once_alarm_when_any_would(tmp_path):
    def scenario(detector):
        links = {"sensor": {"loss": 0.2, "jitter": 2}}
        return paper_scenario(steps=80, detector=detector | {"false_alarm_rate": 0.05}, links=links)

    first, *others = DETECTORS.values()
    together = assert_engines_agree(scenario(first | {"also": others}), tmp_path)["alarm"]
    alone = [frames(scenario(each), (3, 4, 5))["alarm"] for each in DETECTORS.values()]
    np.testing.assert_array_equal(together, np.any(alone, axis=0))


@each_detector
def test_a_gain_of_your_own_is_warned_of(detector):
    assert not paper_scenario(detector=detector).warnings
    own = paper_scenario(detector=detector, estimator={"K": [[0.33, 0.04], [0.18, 0.1]]})
    assert any("not white" in warning for warning in own.warnings)


@pytest.mark.parametrize(
    "detector", [{"kind": "cusum", "drift": 2}, {"kind": "windowed", "window": 0}]
)
def test_bad_keys_are_named(detector):
    with pytest.raises(InputError) as caught:
        paper_scenario(detector=detector)
    assert caught.value.key == f"detector.{list(detector)[1]}"
