import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import launch
from launch import cli
from sigmaloop import InputError, Scenario
from tests.hostile import QUICK

MIAO = '[plant]\nname = "miao"\n'
BAD = [
    ("stpes = 5\n" + MIAO, "stpes", "did you mean 'steps'?"),
    (MIAO + "[codeing]\n", "codeing", "did you mean 'coding'?"),
    ("steps = 5", "plant", "add a [plant] table"),
    ("steps = 0\n" + MIAO, "steps", "at least 1"),
    ("steps = 1e12\n" + MIAO, "steps", "at most 10,000,000"),
    ("steps = true\n" + MIAO, "steps", "a whole number"),
    ("seed = -1\n" + MIAO, "seed", "at least 0"),
    ("format = 2\n" + MIAO, "format", "upgrade"),
    ("[plant\n", "bad.toml", "line 1"),
    ("[plant]\nA = [[1, 0]]\nC = 1", "plant.A", "square"),
    ("[plant]\nA = [[1, 0], [0, 0.5]]\nB = [[1], [1], [1]]\nC = [[1, 0]]", "plant.B", "3×1"),
    ("[plant]\nA = [[2, 0], [0, 0.5]]\nB = [[1], [1]]\nC = [[0, 1]]", "plant.C", "detectable"),
    ("[plant]\nA = [[2, 0], [0, 0.5]]\nB = [[0], [1]]\nC = [[1, 1]]", "plant.B", "stabilisable"),
    (MIAO + "R = -1", "plant.R", "zero or positive"),
    (MIAO + "Q = [[1, 2], [2, 1]]", "plant.Q", "negative"),
    (MIAO + '[coding]\nkind = "fixed"\nmatrix = [[1, 2], [2, 4]]', "coding.matrix", "singular"),
    (MIAO + '[coding]\nkind = "fixed"\nmatrix = [[1, 2, 3]]', "coding.matrix", "2×2"),
    (MIAO + '[coding]\nkind = "fixed"', "coding.matrix", "missing"),
    (MIAO + "[coding]\nperiod = 5", "coding.kind", "missing"),
    (MIAO + '[coding]\nkind = "givns"', "coding.kind", "did you mean 'givens'?"),
    (MIAO + '[coding]\nkind = "givens"\nperiod = 0', "coding.period", "at least 1"),
    (MIAO + '[coding]\nkind = "givens"\nperoid = 3', "coding.peroid", "did you mean 'period'?"),
    (MIAO + "[detector]\nfalse_alarm_rate = 1.5", "detector.false_alarm_rate", "below 1"),
    (MIAO + "[detector]\nfalse_alarm_rate = nan", "detector.false_alarm_rate", "finite"),
    (MIAO + "[detector]\nresidual_bond = 1", "detector.residual_bond", "'residual_bound'"),
    (MIAO + "[[attacks]]\nstart = 3", "attacks.0.kind", "stealthy"),
    (
        MIAO + '[[attacks]]\nkind = "stealthy"\nlearner = "bilinar"',
        "attacks.0.learner",
        "'bilinear'",
    ),
    (MIAO + '[[attacks]]\nkind = "stealthy"\nstart = 9\nstop = 4', "attacks.0.stop", "start = 9"),
    (MIAO + '[[attacks]]\nkind = "stealthy"\nlink = "actuator"', "attacks.0.link", '"sensor"'),
    (
        MIAO + '[[attacks]]\nkind = "stealthy"\nlearner = "bilinear"\nstart = 5\nobserve = 9',
        "attacks.0.observe",
        "raise start",
    ),
    (MIAO + '[[attacks]]\nkind = "sequence"\nvalues = [[1, 2, 3]]', "attacks.0.values", "1×3"),
    (
        MIAO + '[[attacks]]\nkind = "sequence"\nvalues = 1\nchannels = [2]',
        "attacks.0.channels",
        "0 to 1",
    ),
    (MIAO + "[links]\nloss = 0.1", "links.loss", "[links.sensor]"),
    (MIAO + "[links.sensor]\nloss = 0.9\nburst = 2", "links.sensor.burst", "9 or more"),
    (MIAO + '[clock]\nmode = "wall-clock"', "clock.period", "seconds a step"),
    (MIAO + "[actuator]\nmin = 1\nmax = -1", "actuator.min", "below actuator.max"),
    (MIAO + "[estimator]\nK = [[9, 9], [9, 9]]", "estimator.K", "stable"),
]


@pytest.mark.parametrize(
    ("text", "key", "cure"), BAD, ids=[f"{key} {cure}" for _, key, cure in BAD]
)
def test_one_sentence_and_status_2_before_anything_starts(
    text, key, cure, tmp_path, monkeypatch, capsys
):
    (tmp_path / "bad.toml").write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["sigmaloop", "run", "bad.toml", "--out", "out"])
    monkeypatch.setattr(subprocess, "Popen", None)
    monkeypatch.setattr(cli.signal, "signal", lambda *arguments: None)
    with pytest.raises(SystemExit) as stopped:
        cli.main()
    out, message = capsys.readouterr()
    assert (stopped.value.code, out) == (2, "")
    assert message.startswith(f"error: {key}: ") and message.count("\n") == 1
    assert cure in message
    assert not (tmp_path / "out").exists()


def test_an_unknown_built_in_or_engine_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'miao'"):
        Scenario.load("maio")
    with pytest.raises(InputError, match="did you mean 'local'"):
        launch.run("miao", engine="locl")


KEYS = (
    "steps seed title plant plant.Q plant.x0 plant.dt coding coding.kind coding.period "
    "coding.actuator coding.actuator.kind detector detector.also detector.kind "
    "detector.missing_limit attacks attacks.0 attacks.0.bound attacks.0.channels attacks.0.learner "
    "attacks.1.kind attacks.5.kind attacks.x links links.sensor links.sensor.loss clock.period "
    "controller.L controller.setpoint controller.watermark estimator.K actuator.min steps.x"
)
values = st.recursive(
    st.booleans()
    | st.integers(-3, 10**20)
    | st.floats()
    | st.sampled_from(["", "omit", "fixed", "[1 2]", "miao", "oracle"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("kind"), inner),
    max_leaves=4,
)


@QUICK
@given(st.sampled_from(KEYS.split()), values)
def test_any_override_gives_a_scenario_that_saves_or_a_plain_error(key, value):
    try:
        scenario = Scenario.load("miao", {key: value})
    except InputError as error:
        assert error.key and "\n" not in str(error)
    else:
        assert scenario.to_toml().startswith("format = 1")
