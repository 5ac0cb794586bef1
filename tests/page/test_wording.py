"""The two lines of a run's verdict, at the edge of each rule."""

import pytest

from nodes.monitor.verdict import verdicts

RUN = {
    "status": "completed", "steps": 100, "alarms": 12, "baseline_alarms": 1, "attack_start": 20,
    "caught_step": None, "unsafe_step": None, "baseline_unsafe_step": None, "trip_step": None,
    "baseline_trip_step": None, "discarded": 0, "thresholds": {"chi2": 10.0},
    "limits": {"source": "safety", "min": [None], "max": [5.0]},
}  # fmt: skip
SO_FAR = "Up to the trip, the plant stayed within the limits of [safety]."
ALARMS = "12 alarms in 100 steps, against 1 in the attack-free twin."
CAUGHT, DEVICE = {"caught_step": 30}, {"device": True, "alarms_before_attack": 2}
WITHIN = "The plant stayed within the limits of [safety]."
PAST = "Past its limits. The plant first passed the limits of [safety] at step 40."


def said(line, changes, without=""):
    headline = verdicts({key: each for key, each in (RUN | changes).items() if key != without})[
        line
    ]
    return f"{headline.tone}: {headline}"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"steps": 0}, "calm: No attack to catch."),
        (
            {"attack_start": None},
            "calm: No attack to catch. The loop by itself raised 12 alarms in 100 steps.",
        ),
        ({}, f"bad: Not caught. {ALARMS}"),
        ({"trip_step": 99}, f"bad: Not caught. {ALARMS}"),
        ({"baseline_alarms": None}, "bad: Not caught. 12 alarms in 100 steps so far."),
        (CAUGHT, f"good: Caught at step 30. {ALARMS}"),
        (CAUGHT | {"unsafe_step": 19}, f"good: Caught at step 30. {ALARMS}"),
        (CAUGHT | {"unsafe_step": 20}, f"wary: Caught too late, at step 30. {ALARMS}"),
        (CAUGHT | {"unsafe_step": 30}, f"wary: Caught too late, at step 30. {ALARMS}"),
        (CAUGHT | {"unsafe_step": 31}, f"good: Caught at step 30. {ALARMS}"),
        (
            {"stealth_time": 5},
            f"wary: Exposed, but not caught. {ALARMS} ‖Δz‖ passed M at step 25, but no detector "
            "sees ‖Δz‖.",
        ),
        (DEVICE, "bad: Not caught. 12 alarms in 100 steps, 2 of them before the attack."),
        (
            DEVICE | {"trip_step": 99},
            "wary: Tripped during the attack. 12 alarms in 100 steps, 2 of them before the attack.",
        ),
    ],
)
def test_the_line_on_the_attack(changes, words):
    assert said(0, changes) == words


@pytest.mark.parametrize(
    ("changes", "loudest"),
    [
        ({"peak_statistic": 50.0}, None),
        ({"peak_statistic": 51.0}, "5.1"),
        ({"peak_statistic": 100.0, "baseline_peak": 20.0}, None),
        ({"peak_statistic": 12345.0, "baseline_peak": 20.0}, "1,234"),
        ({"peak_statistic": 1e10}, "1e+09"),
        ({"peak_statistic": 3.0, "thresholds": {"own": 0.5}}, "6"),
        ({"thresholds": {"own": 0.1}}, None),
        ({"peak_statistic": 99.0, "thresholds": {"own": 0.0}}, None),
        ({"peak_statistic": 99.0, "thresholds": {}}, None),
        ({"peak_statistic": 99.0} | DEVICE, None),
    ],
)
def test_only_an_alarm_far_above_threshold_and_twin_is_called_loud(changes, loudest):
    remark = said(0, CAUGHT | changes).partition(" The loudest was ")[2]
    assert remark == (f"{loudest} times the threshold." if loudest else "")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"attacked_alarms": 8}, "bad: Not caught"),
        ({"attacked_alarms": 9}, "wary: Caught, at a step that was not kept"),
        ({"peak_statistic": 51.0}, "wary: Caught, at a step that was not kept"),
        ({"baseline_alarms": None}, "calm: Not known at this step"),
    ],
)
def test_a_folder_without_the_step_is_judged_by_its_totals(changes, words):
    totals = {"attacked_alarms": 1, "baseline_attacked_alarms": 0} | changes
    assert said(0, totals, without="caught_step").startswith(words)
    assert said(0, totals).startswith("bad: Not caught")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, f"calm: Within its limits. {WITHIN}"),
        (
            {"limits": {"source": "normal-error"}},
            "calm: Within its limits. The estimate's error stayed within ten times its normal "
            "size.",
        ),
        ({"unsafe_step": 40}, f"bad: {PAST}"),
        ({"unsafe_step": 40, "trip_step": 45}, f"bad: {PAST} It was tripped at step 45."),
        (
            {"unsafe_step": 40, "baseline_unsafe_step": 60},
            f"bad: {PAST} The attack-free twin passes them too.",
        ),
        ({"unsafe_step": 40, "baseline_unsafe_step": 40, "attack_start": None}, f"bad: {PAST}"),
        ({"status": "diverged"}, "bad: Diverged. A state or its estimate grew without bound."),
        (
            {"halted_step": 43, "discarded": 2},
            f"calm: Within its limits. {WITHIN} 2 measurements discarded. The estimator fell "
            "silent at step 43, but the plant has not tripped.",
        ),
        (
            {"halted_step": 43, "trip_step": 45},
            f"wary: Tripped at step 45. {SO_FAR} What it does next was not simulated. The "
            "estimator fell silent at step 43.",
        ),
        (
            {"trip_step": 45, "status": "tripped", "shutdown_limits": {}},
            f"good: Shut down safely at step 45. {SO_FAR} It kept its limits in 54 steps of "
            "shutdown too.",
        ),
        (
            {"trip_step": 45, "baseline_trip_step": 70, "unpowered_steps": None},
            f"wary: Shut down by false alarms at step 45. {SO_FAR} With no input it would keep "
            "them for 1,000 more steps.",
        ),
        (DEVICE, "calm: The readings are within their limits. What no sensor reads is unknown."),
        (DEVICE | {"unsafe_step": 4}, "bad: Past its limits. A reading passed one at step 4."),
        (
            DEVICE | {"limits": {"min": [None], "max": [None]}},
            "wary: Not watched. No sensor shows a limit of [safety].",
        ),
    ],
)
def test_the_line_on_the_plant(changes, words):
    assert said(1, changes) == words
