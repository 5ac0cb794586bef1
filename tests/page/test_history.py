import numpy as np
import pytest

from nodes.monitor.page.history import SPANS, History


@pytest.mark.parametrize("block", [1, 7, 256, 5000])
def test_spans_hold_the_extremes_however_the_rows_arrive(block):
    values = np.random.default_rng(0).normal(size=(2048, 2))
    history = History()
    for start in range(0, len(values), block):
        history.add({"x": values[start : start + block]})
    spans = values[:, 1].reshape(SPANS, history.stride)
    np.testing.assert_array_equal(history.extremes("x", 1), [spans.min(1), spans.max(1)])


def test_a_million_steps_fit_the_same_room_and_keep_every_alarm():
    alarms, history = [0, 123_457, 999_999], History()
    for start in range(0, 10**6, 1000):
        history.add({"alarm": np.isin(np.arange(start, start + 1000), alarms)})
    kept = [each for each in vars(history).values() if isinstance(each, np.ndarray)]
    assert sum(each.size for each in kept) == 2 * SPANS
    marked = np.flatnonzero(history.extremes("alarm")[-1])
    assert marked.tolist() == [step // history.stride for step in alarms]


def test_a_span_is_missing_only_if_all_its_steps_are():
    values = np.ones(2 * SPANS)
    values[:3] = np.nan
    history = History()
    history.add({"statistic": values})
    for side in history.extremes("statistic"):
        np.testing.assert_array_equal(side[:3], [np.nan, 1, 1])
