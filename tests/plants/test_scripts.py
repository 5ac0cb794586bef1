"""MATLAB scripts, which are parsed and never run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sigmaloop import InputError
from sigmaloop.base.matlab.formulas import evaluate
from tests.plants.reading import assert_is_model, load, warnings

PLAIN = "A = [0.8 0; 0.5 1];\nB = [1; 0.5];\nC = [2 1; 0 1];\nTs = 0.1;\n"
# The values are Octave's.
FORMULAS = {
    "[1 -2]": [[1, -2]],
    "[1 - 2]": [[-1]],
    "[1 -2 + 3, -2^2]": [[1, 1, -4]],
    "2^-1^2": [[0.25]],
    "-2^2'": [[-4]],
    "[1 2]' * [3 4]": [[3, 4], [6, 8]],
    "[[1; 2] [3 4]']": [[1, 3], [2, 4]],
    "[1 (2)]": [[1, 2]],
    "1/2/4*2": [[0.25]],
    "[1 2].^2./[2 8]": [[0.5, 0.5]],
    "1./[2 4]": [[0.5, 0.25]],
    "[1d1, .5e1\n 3., sqrt(4)]": [[10, 5], [3, 2]],
    "blkdiag(1, [2 3])": [[1, 0, 0], [0, 2, 3]],
}


@pytest.fixture
def script(tmp_path):
    def read(text, **keys):
        (tmp_path / "m.m").write_text(text, "utf-8")
        return load(tmp_path / "m.m", **keys)

    return read


@pytest.mark.parametrize("formula", FORMULAS)
def test_arithmetic_is_matlabs(formula):
    assert evaluate(formula).tolist() == FORMULAS[formula]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "clear all; clc\n% A = 5\n%{\nB = 7\n%}\n" + PLAIN + "disp('A = 3; 50%')\nplot(eig(A))",
        "k = 0.4; A = [2*k, ... the first row\n 0\n 0.5 1], B = [1 .5]'\nC = [2 1; 0 1]; Ts = 1/10",
        "A = 7; fprintf('the plant''s %g\\n', 1); " + PLAIN + "disp 'a; A = 1'",
        PLAIN + "[V, D] = eig(A); [b, a] = ss2tf(A, B, C, 0); do = 3; x = 2 * do;",
        PLAIN + "A = zeros(size(A, 1)); A(1) = 0.8; A(end, :) = [1 2] / 2; B = inv(eye(2)) * B;",
        PLAIN + "%{\n%{\n%}\nA = 1;\n%}\nreturn\nA = 2;",
        "A = 7;\n" + PLAIN + "function helper()\nA = 3;\nend",
        PLAIN.replace("Ts = 0.1", "sys = ss(A, B, C, 0, 0.1)"),
        "sys = ss([0.8 0; 0.5 1], [1; 0.5], [2 1; 0 1], 0, 0.1);",
        "m.A = [0.8 0; 0.5 1]; m.B = [1; 0.5]; m.C = [2 1; 0 1]; m.Ts = 0.1;",
    ],
)
def test_plain_assignments(script, text):
    assert_is_model(script(text))


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ("A(A == 0) = 3;", "line 5"),
        ("A(3, 3) = 1;", "outside the matrix"),
        ("A = expm(A);", "uses expm"),
        ("A = inv(0 * A);", "singular"),
        ("x = ++A;", "is changed in line 5"),
        ("x = (A = 2);", "is changed in line 5"),
        ("x = evalc('A = 2');", "may be changed by evalc"),
        ("global A\nA = 2;", "is global"),
        ("if 1, x = 1; else if 2, x = 2; end\n A = 1; end", "in line 6"),
        ("if 0\n end_time = 5;\n A = 1;\nend", "in line 7"),
        ("if stop, return, end\nA = 1;", "in line 6"),
        ("D = 1; [V, D] = eig(A);", "D in .* line 5"),
        ("spoil\nfunction spoil\nassignin('caller', 'A', 1)\nend", "changed by spoil"),
        ("A++;", "is changed"),
        ("A += 1;", "is changed"),
        ("[A, B] = c2d(A, B, Ts);", "is changed"),
        ("if fast, A = 2 * A; end", "under a condition"),
        ("for k = 1:3\n B = B / 2;\nend", "in a loop"),
        ("load other.mat", "may be changed by load"),
        ("more_parameters", "may be changed by more_parameters"),
        ("A = system('touch ran');", "uses system"),
    ],
)
def test_a_stale_value_is_never_taken(script, more, reason):
    with pytest.raises(InputError, match=f"{reason}.*never run"):
        script(PLAIN + more)


def test_the_calls_tell_the_time_base(script):
    plant = script("A = -1; B = 1; C = 1; Ts = 0.1;\nsys = ss(A, B, C, 0);\nsd = c2d(sys, Ts);")
    assert_allclose(plant.A, np.exp(-0.1))
    with pytest.raises(InputError, match="also calls c2d"):
        script(PLAIN + "[F, G] = c2d(A, B, Ts);")


@pytest.mark.parametrize("times", ["ts = 4;", "Ts = 4; OS = 10;"])
def test_a_settling_time_is_not_taken_for_a_sample_time(script, times):
    text = times + "A = [0 1; 2 1]; B = [0; 1]; C = [1 0];"
    with pytest.raises(InputError, match="may be a settling time"):
        script(text)
    with pytest.raises(InputError, match="needs a sample time"):
        script(text, continuous=True)


@pytest.mark.parametrize("formula", ["1/(s^2+3*s+2)", "(s+1)^-1 - 1/(s+2)", "tf(1, [1 1])/(2+s)"])
def test_a_transfer_function_in_s(script, formula):
    plant = script(f"s = tf('s'); G = {formula};", dt=0.1)
    assert_allclose(np.sort(np.linalg.eigvals(plant.A)), np.exp([-0.2, -0.1]))
    assert_allclose(plant.C @ np.linalg.solve(np.eye(2) - plant.A, plant.B), 0.5)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("x = 'it", "string in line 5 is never closed"),
        ("x = [1 (2]", "in line 5 closes nothing"),
        ("if x\ny = 1;", "if in line 5 has no end"),
        ("end", "end in line 5 closes nothing"),
        ('x = "a\\"; A = 1; %"', "differently"),
    ],
)
def test_a_script_whose_structure_is_in_doubt_is_refused_whole(script, text, problem):
    with pytest.raises(InputError, match=problem):
        script(PLAIN + text)


def test_an_unknown_model_is_refused_with_its_line(script):
    with pytest.raises(InputError, match=r"G uses zpk.*line 2"):
        script("k = 2;\nG = zpk([], [-1], k);", dt=0.1)


def test_what_a_load_may_have_set_is_warned_of(script):
    assert "may set D" in warnings(script("load parameters\n" + PLAIN))


def test_a_delay_is_used_or_warned_of(script):
    assert script("G = tf(1, [1 1]);\nG.InputDelay = 0.2;", dt=0.1).n == 3
    assert script(PLAIN + "sys = ss(A, B, C, 0, Ts); sys.InputDelay = 2;").n == 4
    assert "sets a delay" in warnings(script(PLAIN + "sys = ss(A, B, C, 0, Ts, 'InputDelay', 2);"))


def test_a_script_that_assigns_nothing(script):
    with pytest.raises(InputError, match="holds no numbers"):
        script("% to do\nclc")


@pytest.mark.parametrize(
    ("more", "matrices"),
    [
        ("sys = ss(A, 2*B, C, 0, 0.1);", (0.5, 2, 1)),
        ("sys = ss(A, B, -C, 0, 0.1);", (0.5, 1, -1)),
        ("sys = ss(A, B, C, 0, 0.1); A = 0.9;", (0.5, 1, 1)),
        ("sys = ss(A, B, C, 0, 0.1); sys.B = 3;", (0.5, 3, 1)),
        ("sys = ss(A, B, C, 0, 0.1); D = 4;", (0.5, 1, 1)),
    ],
)
def test_an_object_that_differs_from_the_loose_matrices_is_a_second_model(script, more, matrices):
    text = "A = 0.5; B = 1; C = 1;\n" + more
    with pytest.raises(InputError, match="sys"):
        script(text, continuous=False)
    plant = script(text, system="sys")
    assert (plant.A.item(), plant.B.item(), plant.C.item(), plant.dt) == (*matrices, 0.1)


def test_an_object_keeps_a_feedthrough_that_has_no_name(script):
    with pytest.raises(InputError, match="feedthrough"):
        script("A = 0.5; B = 1; C = 1; sys = ss(A, B, C, 2, 0.1);", system="sys")
