"""MATLAB's model objects as mat-io writes them, and files that Octave itself wrote."""

from pathlib import Path

import matio
import numpy as np
import pytest
from matio.utils import MatlabOpaque
from numpy.testing import assert_allclose

from sigmaloop import InputError, Plant
from sigmaloop.plant.files.formats import read_file
from tests.plants.reading import A, B, C, assert_is_model, load, notes, step_response, warnings

OCTAVE = Path(__file__).parent / "octave"
TIMES = 0.1 * np.arange(50)
STEP = 1.5 - 2 * np.exp(-TIMES) + np.exp(-2 * TIMES) / 2  # of (s + 3) / (s + 1)(s + 2)


def cell(*row):
    held = np.empty((1, 1), object)
    held[0, 0] = np.array([row], float)
    return held


def saved(folder, kind, data, **properties):
    data = {"Ts": np.zeros((1, 1))} | data
    package = "idpack" if kind.startswith("id") else "ltipack"
    model = MatlabOpaque({"Data_": MatlabOpaque(data, f"{package}.{kind}data"), **properties}, kind)
    matio.save_to_mat(str(folder / "m.mat"), {"sys": model}, version="v7")
    return folder / "m.mat"


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        ("tf", {"num": cell(0, 1, 3), "den": cell(1, 3, 2)}),
        ("zpk", {"z": cell(-3), "p": cell(-1, -2), "k": np.ones((1, 1))}),
    ],
)
def test_transfer_functions_with_their_delays(tmp_path, kind, data):
    plant = load(saved(tmp_path, kind, data), dt=0.1)
    assert_allclose(step_response(plant).ravel(), STEP, atol=1e-12)
    assert "the object sys" in notes(plant)
    late = load(saved(tmp_path, kind, data | {"Delay": {"IO": np.array([[0.3]])}}), dt=0.1)
    assert_allclose(step_response(late).ravel()[3:], STEP[:-3], atol=1e-12)


@pytest.mark.parametrize("kind", ["idss", "idgrey"])
def test_identified_models(tmp_path, kind):
    structure = {
        name: MatlabOpaque({"Value_": value}, "param.Continuous")
        for name, value in {"A": A, "B": B, "C": C, "D": 0 * B, "K": A}.items()
    }
    data = {"Structure": MatlabOpaque(structure, "pmodel.ss"), "Ts": np.array([[0.1]])}
    plant = load(saved(tmp_path, kind, data))
    assert_is_model(plant)
    assert "the noise model of sys" in warnings(plant)


def identified_transfer(folder, top, bottom, delay, Ts):
    numbers = {"Numerator": top, "Denominator": bottom, "IODelay": [delay]}
    structure = {
        name: MatlabOpaque({"Value_": np.array([value], float)}, "param.Continuous")
        for name, value in numbers.items()
    }
    data = {"Structure": MatlabOpaque(structure, "pmodel.tf"), "Ts": np.array([[Ts]], float)}
    return saved(folder, "idtf", data)


def test_an_identified_transfer_function_with_its_delay(tmp_path):
    late = load(identified_transfer(tmp_path, [1, 3], [1, 3, 2], 0.3, 0), dt=0.1)
    assert_allclose(step_response(late).ravel(), [0, 0, 0, *STEP[:-3]], atol=1e-12)
    # 2 z⁻¹ / (1 − z⁻¹ + 0.25 z⁻²), which as polynomials in z would answer a step later.
    discrete = load(identified_transfer(tmp_path, [0, 2], [1, -1, 0.25], 0, 0.1))
    assert_allclose(step_response(discrete, 4).ravel(), [0, 2, 4, 5.5])


@pytest.mark.parametrize("kind", ["idss", "idpoly", "frd", "tf"])
def test_an_object_without_its_numbers_is_named_with_the_cure(tmp_path, kind):
    with pytest.raises(InputError, match=rf"sys .* of class {kind}.* ssdata\(sys\)"):
        load(saved(tmp_path, kind, {}))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "  \n"])
def test_octaves_loose_variables(tmp_path, line_end):
    (tmp_path / "m.txt").write_text((OCTAVE / "loose.txt").read_text().replace("\n", line_end))
    assert_is_model(load(tmp_path / "m.txt"))


def test_octaves_objects():
    assert_is_model(load(OCTAVE / "objects.txt", system="sys"))
    for plant in (
        load(OCTAVE / "objects.txt", system="G", dt=0.1),
        load(OCTAVE / "objects.mat", dt=0.1),
    ):
        assert_allclose(step_response(plant).ravel(), STEP, atol=1e-12)


def test_each_of_octaves_ways_to_write_a_matrix():
    variables = read_file(OCTAVE / "kinds.txt", "file").variables
    assert {name.removeprefix("kinds."): each.tolist() for name, each in variables.items()} == {
        "diagonal": [[2, 0], [0, 3]],
        "sparse": [[0, 4], [5, 0]],
        "range": [[1, 1.5, 2]],
        "permutation": [[0, 0, 1], [1, 0, 0], [0, 1, 0]],
        "integer": [[1, 2], [3, 4]],
        "logical": [[1, 0], [0, 1]],
        "single": [[1.5, 2], [3, 4]],
        "cell{1}": [[1, 2], [3, 4]],
    }


def test_one_diagonal_matrix_in_a_file_of_its_own(tmp_path):
    text = (
        "# Created by Octave\n# name: B\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n3\n4\n"
    )
    (tmp_path / "B.txt").write_text(text)
    plant = Plant.from_table({"A": A, "B": "B.txt", "C": C}, tmp_path)
    assert plant.B.tolist() == [[3, 0], [0, 4]]
