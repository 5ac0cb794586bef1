import datetime

import openpyxl
import pandas as pd
import pytest

from sigmaloop import InputError, Plant
from tests.plants.reading import A, B, C, assert_is_model, load, warnings

BESIDE = [
    ["The rig"], ["A =", 0.8, 0], [None, 0.5, 1], [], ["B", 1], [None, 0.5],
    ["C", 2, 1], [None, 0, 1], ["Ts", 0.1],
]  # fmt: skip
BELOW = [
    ["Matrix A", None, "B", None, "C", None, None, "dt"],
    [0.8, 0, 1, None, 2, 1, None, 0.1],
    [0.5, 1, 0.5, None, 0, 1],
]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("rows", [BESIDE, BELOW], ids=["beside", "below"])
def test_labelled_blocks(tmp_path, rows):
    assert_is_model(load(workbook(tmp_path / "m.xlsx", model=rows)))


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_a_matrix_to_a_sheet_as_pandas_writes_them(tmp_path, header, index):
    with pd.ExcelWriter(tmp_path / "m.xlsx") as writer:
        for name, matrix in {"A": A, "B": B, "C": C}.items():
            frame = pd.DataFrame(matrix, index=None if header else ["x", "y"])
            frame.to_excel(writer, sheet_name=name, header=header, index=index)
    assert_is_model(load(tmp_path / "m.xlsx", continuous=False, dt=0.1))


def test_one_matrix_to_a_workbook(tmp_path):
    workbook(tmp_path / "A.xlsx", first=A.tolist())
    assert_is_model(
        Plant.from_table({"A": "A.xlsx", "B": B, "C": C, "continuous": False, "dt": 0.1}, tmp_path)
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([None, None, 1], "full rectangle"),
        ([None, 0.5], "full rectangle"),
        ([None, "=1/2", 1], "formulas without results"),
    ],
)
def test_a_cell_without_a_number_is_not_guessed(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        load(workbook(tmp_path / "m.xlsx", model=[*BESIDE[:2], row, *BESIDE[3:]]))


def test_a_number_that_is_stored_as_text_counts(tmp_path):
    rows = [*BESIDE[:7], [None, "0", " 1"], BESIDE[8]]
    assert_is_model(load(workbook(tmp_path / "m.xlsx", model=rows)))


@pytest.mark.parametrize("cell", ["#DIV/0!", "1..5", datetime.date(2020, 1, 5)])
def test_a_column_that_was_meant_for_numbers_is_refused_by_its_cell(tmp_path, cell):
    rows = [*BESIDE[:4], ["B", 1, cell], [None, 0.5, cell], *BESIDE[6:]]
    with pytest.raises(InputError, match="in C5; write a number there"):
        load(workbook(tmp_path / "m.xlsx", model=rows))


def test_a_cell_that_no_matrix_uses_is_named(tmp_path):
    plant = load(workbook(tmp_path / "m.xlsx", model=[*BESIDE, [], [None, None, None, 7]]))
    assert_is_model(plant)
    assert "7 in D11, which no matrix uses" in warnings(plant)


def test_two_sheets_for_one_matrix_are_refused(tmp_path):
    sheets = {"A": A.tolist(), "Matrix A": [[1, 0], [0, 1]], "B": B.tolist(), "C": C.tolist()}
    with pytest.raises(InputError, match=r"two sheets .* are called A"):
        load(workbook(tmp_path / "m.xlsx", **sheets))
