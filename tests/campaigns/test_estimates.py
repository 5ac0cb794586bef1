import numpy as np
import pytest
from scipy import stats

from launch.campaigns.estimates import clopper_pearson, kaplan_meier, paired_p_value, roc
from launch.campaigns.summary import NEEDED, summarise
from sigmaloop.scenario.scenario import experiment_of
from tests.support import paper_scenario

NAN = np.nan


@pytest.mark.parametrize(("hits", "count"), [(0, 1), (0, 50), (7, 50), (50, 50), (3, 10**6)])
def test_intervals_and_tests_are_scipys(hits, count):
    wanted = stats.binomtest(hits, count, alternative="greater").pvalue
    assert paired_p_value(hits, count - hits) == pytest.approx(wanted)
    interval = stats.binomtest(hits, count).proportion_ci()
    assert clopper_pearson(hits, count) == pytest.approx(tuple(interval), abs=1e-11)


def test_survival_under_uneven_censoring_is_scipys():
    random = np.random.default_rng(0)
    times, watched = random.geometric(0.05, 500) - 1.0, random.integers(1, 60, 500)
    censored = times >= watched
    survival = kaplan_meier(np.where(censored, NAN, times), watched)
    data = stats.CensoredData.right_censored(np.where(censored, watched - 1, times), censored)
    np.testing.assert_allclose(survival.share, stats.ecdf(data).sf.evaluate(survival.times))
    xs, ys = survival.curve()
    drawn = ys[np.searchsorted(xs, survival.times, "right") - 1]
    assert abs(drawn - survival.share).max() <= 0.01


@pytest.mark.parametrize("count", [9, 10, 100, 1001])
def test_without_censoring_the_median_has_the_interval_of_order_statistics(count):
    times = np.random.default_rng(0).permutation(count).astype(float)
    median, low, high = kaplan_meier(times, np.full(count, count)).median()
    assert median == np.quantile(times, 0.5, method="inverted_cdf")
    assert (low, high) == tuple(stats.quantile_test(times, q=0).confidence_interval())


def test_a_median_that_was_not_reached_is_a_bound():
    assert kaplan_meier(np.array([1.0] * 10 + [NAN] * 90), np.full(100, 40)).median() == (
        None, 40, None,
    )  # fmt: skip
    assert kaplan_meier(np.full(3, NAN), np.full(3, 40)).median()[0] is None


def test_the_roc_area_is_mann_and_whitneys_and_its_points_are_real():
    random = np.random.default_rng(0)
    attacked, quiet = random.normal(1, 1, 900).round(1), random.normal(0, 1, 900).round(1)
    false_alarms, detections, area = roc(attacked, quiet)
    assert area == pytest.approx(stats.mannwhitneyu(attacked, quiet).statistic / 900**2)
    real = {((quiet > t).sum(), (attacked > t).sum()) for t in [-np.inf, *attacked, *quiet]}
    assert set(zip(np.rint(900 * false_alarms), np.rint(900 * detections), strict=True)) <= real


def summary(window=None, **columns):
    count = len(next(iter(columns.values())))
    given = {"attack_start": 10, "steps": 100, "attacked_steps": 90, "detection_delay": NAN}
    given |= dict.fromkeys(("baseline_delay", "stealth_time", "breach_time", "code_error"), NAN)
    given |= columns
    trials = {name: np.zeros(count) + given.get(name, 0) for name in ("status", *NEEDED)}
    return summarise(trials, experiment_of(paper_scenario(steps=100)), window)[0]


def test_the_window_counts_the_first_steps_for_the_attack_and_its_twin_alike():
    row = summary(5, detection_delay=[0, 4, 5, NAN], baseline_delay=[4, 5, NAN, NAN])
    assert (row["detection_probability"], row["baseline_probability"]) == (0.5, 0.25)


def test_a_run_that_diverged_unnoticed_is_never_credited_with_detection():
    row = summary(
        status=[1, 1, 1, 0, 0], steps=[12, 12, 12, 100, 100], detection_delay=[NAN] * 3 + [30, 31]
    )
    assert (row["diverged"], row["detection_probability"]) == (3, 0.4)
    assert (row["detection_delay_median"], row["detection_delay_censored"]) == (None, 3)


def test_failed_trials_widen_the_interval_both_ways():
    row = summary(
        status=[0] * 8 + [2] * 2,
        attack_start=[10] * 8 + [NAN] * 2,
        detection_delay=[1] * 4 + [NAN] * 6,
    )
    assert row["detection_probability"] == 0.5
    assert row["detection_low"] == pytest.approx(stats.binomtest(4, 10).proportion_ci().low)
    assert row["detection_high"] == pytest.approx(stats.binomtest(6, 10).proportion_ci().high)


def test_a_breach_is_detected_in_time_by_an_alarm_no_later():
    row = summary(breach_time=[5, 5, 5, 5, NAN], detection_delay=[4, 5, 6, NAN, 0])
    assert (row["breaches"], row["breaches_detected"]) == (4, 0.5)


def test_a_rejected_packet_or_silence_is_an_alarm_at_any_threshold():
    known = {"peak_statistic": [1, NAN], "baseline_peak": 9, "detection_delay": 0}
    assert summary(**known, link_alarms=1)["roc_area"] == 1
    assert summary(**known, link_alarms=NAN, rejected=[3, 0])["roc_area"] == 1  # an earlier release
