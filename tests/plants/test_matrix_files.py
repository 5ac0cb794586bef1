"""Files that hold one matrix each."""

import numpy as np
import pytest
from scipy import io, sparse

from sigmaloop.base.errors import InputError
from sigmaloop.plant.plant import Plant

A, B, C = [[0.8, 0], [0.5, 1]], [[0.25], [0.5]], [[2, -0.5], [0, 1.25]]


@pytest.fixture
def load(tmp_path):
    def from_texts(keys=None, **texts):
        table = {"A": A, "C": C, "continuous": False} | (keys or {})
        for role, text in texts.items():
            (tmp_path / f"{role}.csv").write_text(text, "utf-8")
            table[role] = f"{role}.csv"
        return Plant.from_table(table, tmp_path)

    return from_texts


@pytest.mark.parametrize(
    "text",
    [
        "2,-0.5\n0,1.25",
        "2, -0.5,\n\n,,\n0, 1.25,\n",
        "2;-0,5\n0;1,25\n",
        "sep=;\n2;-0,5\n0;1,25\n",
        "2\t-0,5\n0\t1,25\n",
        "2 -0,5\n0 1,25\n",
        '"2","-0,5"\n"0","1,25"\n',
        "   2.0D+00  −5.0D-01\n   0.0D+00   1.25D+00\n",
        "2 -0.5;\n0 1.25;\n",
        "Output matrix, run 2\n\nx1,x2\n2,-0.5\n0,1.25\n",
        "Output matrix number 2\n# a comment\n2 -0.5\n0 1.25\n",
        ",0,1\n0,2.0,-0.5\n1,0.0,1.25\n",
        '"","V1","V2"\n"1",2,-0.5\n"2",0,1.25\n',
        '"V1" "V2"\n"1" 2 -0.5\n"2" 0 1.25\n',
        ";x1;x2\nlevel;2;-0,5\nflow;0;1,25\n",
        "x1,x2,note\n2,-0.5,checked\n0,1.25,\n",
        ",2,-0.5\n,0,1.25\n",
        "% sensors\nC = [2 -0.5\n     0 1.25];\n",
        "[[2, -0.5], [0, 1.25]]",
        "%%MatrixMarket matrix array real general\n2 2\n2\n0\n-5D-1\n1.25\n",
    ],
)
def test_as_people_save_it(load, text):
    assert load(C=text).C.tolist() == C


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2,O.5\n0,1", "line 1 .*'O.5'"),
        ("k,0.5\n0,1", "line 1 .*'k'"),
        ("NaN,NaN\n0,1", "line 1 .*'NaN'"),
        ("#N/A,1\n0,1", "line 1 .*'#N/A'"),
        (",0.5\n0,1", "empty cell"),
        ("2,0.5\n0,1,2", "line 2 .*3 entries"),
        ("1.250;0,5\n0;1", "'1.250'"),
        ('"1,250",0\n0,1', "thousands"),
        ("0,1\n2.0,0.5", "column numbers"),
        ("x1,x2\n", "no rows"),
        ("%%MatrixMarket matrix coordinate real general\n1000000 1000000 0\n", "limit"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n0 1 5\n", "outside"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 5\n", "announces"),
        # SciPy's reader takes these three, for other matrices.
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n", "announces"),
        ("%%MatrixMarket matrix array real general\n2 2\n1,5\n0\n0\n1\n", "finite number"),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 3\n2 1 3\n", "triangles"),
    ],
)
def test_no_doubtful_row_is_dropped_or_misread(load, text, message):
    with pytest.raises(InputError, match=message):
        load(C=text)


def test_a_column_with_decimal_commas(load):
    column = "0,25\n0,5\n"
    assert load(A="0,8;0\n0,5;1", B=column).B.tolist() == B
    assert load({"decimal": ","}, B=column).B.tolist() == B
    assert load(A="1,1\n0,1", B="1,0\n0,1").B.tolist() == [[1, 0], [0, 1]]
    with pytest.raises(InputError, match=r"plant\.decimal: .*one number or two"):
        load(B=column)


def test_numbered_columns_are_told_from_data_by_size(load):
    plant = load(A="0,1\n0.8,0.0\n0.5,1.0", B="0\n0.25\n0.5")
    assert (plant.A.tolist(), plant.B.tolist()) == (A, B)
    plant = load(A="0,1\n0.5,1.0", B="0\n0.5")
    assert (plant.A.tolist(), plant.B.tolist()) == ([[0, 1], [0.5, 1]], [[0], [0.5]])


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("sign", [0, 1, -1])
def test_matrix_market_as_scipy_writes_it(tmp_path, form, sign):
    matrix = np.arange(9).reshape(3, 3) ** 2 / 4
    matrix = matrix + sign * matrix.T
    io.mmwrite(tmp_path / "A.mtx", form(matrix))
    table = {"file": {"A": "A.mtx"}, "C": [1, 0, 0], "continuous": False}
    assert Plant.from_table(table, tmp_path).A.tolist() == matrix.tolist()


def test_a_folder_of_matrices(tmp_path):
    (tmp_path / "my model").mkdir()
    np.savetxt(tmp_path / "my model/tank_a.txt", A)
    np.save(tmp_path / "my model/B.npy", B)
    np.savetxt(tmp_path / "my model/tank.C", C, delimiter=",")
    plant = Plant.from_table({"file": ".\\my model", "continuous": False}, tmp_path)
    assert (plant.A.tolist(), plant.B.tolist(), plant.C.tolist()) == (A, B, C)
    with pytest.raises(InputError, match=r"plant\.continuous: .*does not say"):
        Plant.from_table({"file": "my model"}, tmp_path)


@pytest.mark.parametrize(
    "text", ['"V1"\n"1" 1\n"2" 0.5\n', "V1\n1 1\n2 0.5\n", '"","V1"\n"1",1\n"2",0.5\n']
)
def test_the_row_names_of_r_are_no_input(tmp_path, text):
    (tmp_path / "B.txt").write_text(text)
    plant = Plant.from_table({"A": [[0.8, 0], [0.5, 1]], "B": "B.txt", "C": [[2, 1]]}, tmp_path)
    assert plant.B.tolist() == [[1], [0.5]]


@pytest.mark.parametrize("name", ["{}_matrix.csv", "matrix{}.txt", "{}_d.csv", "tank-{}-v2.csv"])
def test_the_letter_may_stand_anywhere_in_a_files_name(tmp_path, name):
    for role, value in zip("ABC", "123", strict=True):
        (tmp_path / name.format(role)).write_text(value)
    plant = Plant.from_table({"file": str(tmp_path), "continuous": False})
    assert (plant.A.item(), plant.B.item(), plant.C.item()) == (1, 2, 3)
