import json
import math
from dataclasses import dataclass

import numpy as np
import pytest

from protocol import plain
from sigmaloop import InputError, parameter
from sigmaloop.spec.component import ComponentSpec, extension
from sigmaloop.spec.tables import take_options


@dataclass(frozen=True, kw_only=True)
class Plan:
    width: int
    patience: int | None = extension(parameter(None, doc="a new option", ge=1))


def through_json(record):
    return plain.load(type(record), plain.from_json(plain.to_json(plain.dump(record))))


def test_an_option_that_is_declared_once_is_read_checked_and_stored():
    table = {"Patience": 5, "other": 1}
    plan = Plan(width=2, **take_options(Plan, table))
    assert (through_json(plan).patience, table) == (5, {"other": 1})
    with pytest.raises(InputError, match="patience: 0 will not do"):
        take_options(Plan, {"patience": 0})


def test_an_extension_at_its_default_is_not_stored():
    assert plain.dump(Plan(width=2, **take_options(Plan, {}))) == {"width": 2}


@pytest.mark.parametrize(
    "value",
    [
        np.array([[0.1, -math.inf], [math.nan, 1e-320]]).T,
        np.array([1 + 2j, complex(math.inf, -3)]),
        np.array([True, False]),
        np.arange(6, dtype=np.int32).reshape(1, 2, 3),
        np.array(0.1, np.float32),
        np.zeros((2, 0)),
        [b"\x00\xff", 1 - 1j, math.inf, None, {"deep": [2**70]}],
    ],
)
def test_what_settle_keeps_arrives_with_the_same_bits(value):
    arrived = through_json(ComponentSpec("code", "own", {"value": value})).attributes["value"]
    np.testing.assert_equal(arrived, value)
    if isinstance(value, np.ndarray):
        assert (arrived.dtype, arrived.shape) == (value.dtype, value.shape)


def test_a_matrix_is_stored_by_rows_as_the_protocol_says():
    stored = json.loads(plain.to_json({"M": np.array([[1, 3], [2, math.inf]]).T}))
    values = [1, 2, 3, {"$float": "inf"}]
    assert stored == {"M": {"$array": "float64", "shape": [2, 2], "values": values}}


@pytest.mark.parametrize("value", [print, {1}, np.array([print])])
def test_anything_else_is_refused(value):
    with pytest.raises(TypeError, match="is not plain data"):
        plain.dump(ComponentSpec("code", "own", {"value": value}))
