"""Matrix Market files, dense or sparse, in which model-reduction benchmarks are published.

SciPy's `mmread` misreads in silence: it takes 1.5D+03 for 1.5 and 1,5 for 1, and it fills a
symmetric file that is cut short with zeros.
"""

import io
from pathlib import Path

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_STATES
from sigmaloop.base.matrices import parse_number
from sigmaloop.plant.statespace import check_count

_MIRROR_SIGN = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def parse_market(text: str, path: Path, key: str) -> Array:
    def refuse(fault: str) -> InputError:
        return InputError(key, f"'{path}' {fault}; write it again with mmwrite.")

    file = io.StringIO(text.lstrip())
    banner = file.readline().lower().split()
    if len(banner) != 5 or banner[2] not in ("array", "coordinate"):
        raise refuse("has an incomplete Matrix Market banner")
    if banner[3] not in ("real", "double", "integer") or banner[4] not in _MIRROR_SIGN:
        raise refuse(f"holds a {banner[3]} {banner[4]} matrix, where a real one is needed")
    sparse, sign = banner[2] == "coordinate", _MIRROR_SIGN[banner[4]]

    lines = (words for line in file if (words := line.partition("%")[0].split()))
    sizes = next(lines, [])
    if len(sizes) != 2 + sparse or not all(size.isdecimal() and len(size) < 20 for size in sizes):
        raise refuse("lacks the line of sizes")
    rows, columns = int(sizes[0]), int(sizes[1])
    check_count(max(rows, columns), key, "rows or columns", MAX_STATES)
    if sign and rows != columns:
        raise refuse("is called symmetric but is not square")

    numbers = [parse_number(word) for words in lines for word in words]
    if None in numbers:
        raise refuse("has an entry that is not a finite number")
    values = np.array(numbers, np.float64)
    if sparse:
        if len(values) != 3 * int(sizes[2]):
            raise refuse(f"does not hold the {sizes[2]} entries that it announces")
        places, values = values.reshape(-1, 3)[:, :2], values[2::3]
        if not ((places >= 1) & (places <= (rows, columns)) & (places == places.round())).all():
            raise refuse("has an entry outside the matrix, whose indices count from 1")
        row, column = places.T.astype(np.int64) - 1
        if sign and (row < column).any() and (row > column).any():
            raise refuse("is called symmetric but lists both triangles")
    else:
        stored = np.ones((columns, rows), bool)  # column after column
        column, row = np.nonzero(np.triu(stored, int(sign < 0)) if sign else stored)
        if len(values) != len(row):
            raise refuse(f"does not hold the {len(row)} entries that it announces")
    matrix = np.zeros((rows, columns))
    np.add.at(matrix, (row, column), values)
    return matrix + sign * (matrix - np.diag(np.diag(matrix))).T if sign else matrix
