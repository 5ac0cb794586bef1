import json

import numpy as np
import pytest
from scipy import linalg, stats

from sigmaloop import Plant, Scenario
from tests.support import SIGMA_3, by_formula, command, paper_scenario

SIGMA_1, SIGMA_2, I2 = [[2, -0.5], [-0.5, 1]], [[1, -1], [2, 0]], np.eye(2)
SPIRAL = 1.02 * np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])


def seen_whole(A):
    return Plant(A, np.eye(len(A)), np.eye(len(A)))


def coded(plant, matrix):
    return by_formula(Scenario(plant=plant, coding={"kind": "fixed", "matrix": matrix}))


def words(analysis):
    return " ".join(str(analysis).split())


@pytest.mark.parametrize(
    ("plant", "margins", "exists"),
    [
        ("miao", [0.0454, 0.8944, 0.5812, 0, 0], True),
        (seen_whole(SPIRAL), [0.4264, 0.4082, 0, 0, 0], True),
        (seen_whole(I2), [0, 0, 0, 0, 0], False),
    ],
)
def test_known_margins(plant, margins, exists):
    for sigma, margin in zip([SIGMA_1, SIGMA_2, SIGMA_3, -I2, 2 * I2], margins, strict=True):
        analysis = coded(plant, sigma)
        assert analysis.margin == pytest.approx(margin, abs=5e-5 if margin else 0)
        assert (analysis.attackable, analysis.fixed_code_exists) == (True, exists)
        assert analysis.exposes_all == (margin > 0)
        assert f"expose that? {'Yes' if margin else 'No'}." in words(analysis)


def test_the_printed_tests_stand_beside_the_right_one():
    assert "accept a code that fails" in words(coded("miao", -I2))
    doubled = coded("miao", 2 * I2)
    assert (doubled.printed_test, doubled.printed_covert_test) == (False, True)
    assert not coded("miao", [[1, 0], [0, 3]]).printed_covert_test
    swapped = coded(seen_whole(np.diag([1.1, 1.2])), [[0, 1], [1, 0]])
    assert swapped.margin == 1
    assert "reject a code that works" in words(swapped)
    assert coded(seen_whole(SPIRAL), np.diag([1, -1])).margin == pytest.approx(1)


def test_modes_are_named_for_what_they_are():
    analysis = by_formula(seen_whole(linalg.block_diag(SPIRAL, [[1, 1], [0, 1]], -1.5 * I2, 0.5)))
    found = [(mode.multiplicity, mode.dimension) for mode in analysis.modes]
    assert found == [(2, 2), (1, 1), (2, 1)]
    assert [mode.eigenvalue for mode in analysis.modes] == pytest.approx(
        [-1.5, 1.02 * np.exp(0.3j), 1]
    )
    assert analysis.modes[2].states == ("x_2",)
    for word in ("repeated (2)", "oscillating", "defective (1 of 2)"):
        assert word in words(analysis)


@pytest.mark.parametrize(
    ("A", "sigma", "attackable", "phrase"),
    [
        (np.diag([1 - 1e-10, 0.5]), SIGMA_3, True, "counted as on the unit circle"),
        (np.diag([1 - 1e-6, 0.5]), SIGMA_3, False, "counts as stable"),
        (np.diag([1.1, 0.5]), [[1, 0], [1e-10, 1]], True, "counts as 0"),
        (np.diag([1.1, 0.5]), [[1, 0], [1e-7, 1]], True, "barely above"),
    ],
)
def test_a_verdict_that_rests_on_a_tolerance_says_so(A, sigma, attackable, phrase):
    analysis = coded(seen_whole(A), sigma)
    assert analysis.attackable == attackable
    assert phrase in words(analysis)


def test_a_clear_verdict_has_no_caveat():
    assert coded("miao", SIGMA_3).caveats == coded("miao", -I2).caveats == ()


def test_a_hopeless_plant_is_told_what_to_do():
    analysis = by_formula(Scenario(plant=Plant(1.1, 1, 1), coding={"kind": "givens"}))
    assert (analysis.margin, analysis.fixed_code_exists) == (0, False)
    assert "No fixed matrix can expose every attack" in words(analysis)
    assert "single output" in analysis.warnings[0]
    assert "keyed" in analysis.warnings[0]


def test_a_drawn_code_reports_what_every_draw_reaches():
    for seed in range(5):
        analysis = by_formula(paper_scenario(coding={"kind": "givens"}, seed=seed))
        (mode,) = analysis.modes
        assert (analysis.margin, analysis.margin_kind) == (mode.margin, "certified")
        assert mode.sigma_margin == pytest.approx(abs(analysis.sigma[1, 0]))
        assert mode.sigma_margin >= analysis.margin > 0


@pytest.mark.parametrize("kind", ["keyed", "aead"])
def test_a_code_without_a_lasting_matrix_has_no_margin(kind):
    analysis = by_formula(paper_scenario(coding={"kind": kind}))
    assert (analysis.margin, analysis.exposes_all) == (None, True)


def test_only_the_non_minimum_phase_tank_has_a_zero_to_attack():
    safe, open_ = (Scenario(plant=f"quadruple-tank{end}") for end in ("", "-nmp"))
    assert (by_formula(safe).attackable, by_formula(safe).unstable_zeros) == (False, ())
    (zero,) = by_formula(open_).unstable_zeros
    assert np.log(zero) / open_.plant.dt == pytest.approx(0.0128, abs=5e-5)
    assert "No code on the sensor link sees that" in words(by_formula(open_))


def test_a_plugin_code_is_judged_if_it_is_linear(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "import numpy as np\n"
        "from sigmaloop import Code\n"
        "class Swap(Code):\n"
        "    kind = 'swap'\n"
        "    def sigma(self, epoch): return np.array([[[0.0, 1], [1, 0]]])\n"
        "class Shift(Swap):\n"
        "    kind = 'shift'\n"
        "    def encode(self, step, signal): return signal + 1\n"
        "    def decode(self, step, payload): return payload - 1\n"
    )
    swap, shift = (
        by_formula(paper_scenario(coding={"kind": kind}, plugins=[file]))
        for kind in ("swap", "shift")
    )
    assert swap.margin == pytest.approx(0.6)  # the sine between (1, 2) and (2, 1)
    assert (shift.margin, shift.exposes_all) == (None, None)
    assert "has its own encoding" in words(shift)


@pytest.mark.parametrize("kind", ["none", "givens", "designed", "keyed", "aead"])
@pytest.mark.parametrize(
    "plant", ["grid-39", "quadruple-tank", Plant(SPIRAL, None, I2), Plant(0.5 * I2, I2, [[1, 1]])]
)
def test_every_code_on_every_sort_of_plant_has_a_report_and_json(plant, kind):
    analysis = by_formula(Scenario(plant=plant, coding={"kind": kind}))
    assert "None" not in str(analysis)
    assert ("margin" in json.loads(json.dumps(analysis.to_dict(), allow_nan=False))) == (
        kind != "none"
    )


def test_the_command_prints_json_and_takes_overrides():
    changes = ["--set", "coding.kind=fixed", "--set", f"coding.matrix={SIGMA_3}", "--seed", 3]
    done = command("analyse", "miao", "--json", "--no-trials", *changes)
    assert done.returncode == 0, done.stderr
    printed = json.loads(done.stdout)
    for key, expected in {
        "K": [[0.39984, -0.12112], [0.05198, 0.58844]],
        "S": [[5.9609, 0.7528], [0.7528, 2.52487]],
        "L": [[-0.64293, -0.50999]],
    }.items():
        assert np.array(printed[key]) == pytest.approx(np.array(expected), abs=1e-5)
    assert printed["threshold"] == pytest.approx(stats.chi2.ppf(0.99, 2))
    assert printed["margin"] == pytest.approx(0.5812, abs=5e-5)
    assert printed["attackable"] is printed["fixed_code_exists"] is True
    assert [mode["eigenvalue"] for mode in printed["modes"]] == [{"real": 1, "imag": 0}]
