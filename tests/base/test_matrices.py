import numpy as np
import pytest
from scipy import sparse

from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_covariance, as_matrix, as_vector

A = [[0.8, 0], [-0.5, 1]]


@pytest.mark.parametrize(
    "value",
    [
        A,
        np.asfortranarray(A),
        sparse.csc_array(A),
        [np.array(row) for row in A],
        [["0.8", "0"], ["-0.5", "1"]],
        "[0.8 0; -0.5 1]",
        "[.8, -0;\n −5D-1, +1;];",
        "[0.8 0 % first row\n -0.5 ...\n 1]",
        "[0.8 -0.5; 0 1]'",
        "[[0.8, 0], [-0.5, 1]]",
        str(np.array(A)),
    ],
)
def test_every_spelling_gives_the_same_bits(value):
    matrix = as_matrix(value, "A")
    assert matrix.shape == (2, 2) and matrix.flags.c_contiguous
    assert matrix.tobytes() == np.array(A).tobytes()


def test_the_wanted_shape_settles_a_flat_list():
    assert as_matrix([1, 2], "B", (2, None)).tolist() == [[1], [2]]
    assert as_matrix([1, 2], "C", (None, 2)).tolist() == [[1, 2]]
    assert as_matrix(3, "A").tolist() == [[3]]
    assert as_matrix([], "B", (2, None)).shape == (2, 0)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1, 2], "row or a column"),
        ([[1, 2], [3]], "row 2 has 1"),
        ([[1], 2], "mixes"),
        ([[float("nan")]], "finite"),
        ([[10**400]], "finite"),
        ([[1, True]], "not a number"),
        (np.eye(2, dtype=bool), "not a number"),
        (np.eye(2) * 1j, "complex"),
        (np.ones((2, 2, 2)), "one matrix"),
        ([[[1]]], "not a number"),
        ({"a": 1}, "not a number"),
        ("[1 - 2]", "not a number"),
        ("[1,,2]", "not a number"),
        ("[1 2; 3 4", "not a number"),
        ("inv(2)", "not a number"),
        ("eye(n)", "needs n"),
        ("ones(1e5)", "limit"),
        ("[0,8 0; 0,5 1]", "decimal"),
        ([], "empty"),
        (sparse.coo_array((10**6, 10**6)), "limit"),
    ],
)
def test_faults_are_named(value, message):
    with pytest.raises(InputError, match=f"^A: .*{message}"):
        as_matrix(value, "A")


def test_vectors():
    assert as_vector(2, "x0", 3).tolist() == [2, 2, 2]
    assert as_vector("[1; 2]", "x0", 2).tolist() == [1, 2]
    for wrong in ([1], np.eye(2)):
        with pytest.raises(InputError, match="list of 4"):
            as_vector(wrong, "x0", 4)


@pytest.mark.parametrize("value", [2, [2, 2], "[2; 2]", [[2, 0], [0, 2]]])
def test_covariance_forms(value):
    assert as_covariance(value, "Q", 2).tolist() == [[2, 0], [0, 2]]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_covariance_checks_do_not_depend_on_units(unit):
    scale = np.outer([1, unit], [1, unit])

    def check(matrix):
        return as_covariance(scale * matrix, "Q", 2)

    for typed in ([[1, 1 / 3], [0.333333, 1]], [[1, 1.0001], [1.0001, 1]]):
        once = check(typed)
        assert (once == once.T).all() and np.linalg.eigvalsh(once / scale)[0] > -1e-15
        assert np.allclose(once / scale, typed, atol=1e-4)
        assert as_covariance(once, "Q", 2).tobytes() == once.tobytes()
    check([[1, 1], [1, 1]])
    check([[1, 0], [0, 0]])
    for matrix, message in [
        ([[1, 0.3], [0.2, 1]], "symmetric"),
        ([[1, 1.01], [1.01, 1]], "negative eigenvalue"),
        ([[1, 0], [0, -1]], "diagonal"),
    ]:
        with pytest.raises(InputError, match=message):
            check(matrix)


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("eye(2)", [[1, 0], [0, 1]]),
        ("0.5 * diag([2 4])", [[1, 0], [0, 2]]),
        ("[eye(2) zeros(2, 1)]", [[1, 0, 0], [0, 1, 0]]),
    ],
)
def test_matlab_text_may_build_a_matrix(text, matrix):
    assert as_matrix(text, "C").tolist() == matrix
