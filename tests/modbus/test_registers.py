"""[modbus], and the numbers that it puts in the registers."""

import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.modbus import registers
from protocol.modbus.claim import checked_address
from sigmaloop import InputError, Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.spec.modbus import Registers
from sigmaloop.theory.output_limits import output_limits
from tests.hostile import QUICK
from tests.support import paper_scenario


def map_of(modbus, **tables):
    return experiment_of(paper_scenario(modbus=modbus, **tables)).modbus


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        ({}, 123.456, [0x42F6, 0xE979]),
        ({"word_order": "little"}, 123.456, [0xE979, 0x42F6]),
        ({"type": "uint16", "range": [0, 10]}, 10, [65535]),
        ({"type": "int16", "range": [-1, 1]}, -1, [0x8000]),
        ({"type": "int16", "range": [0, 10], "counts": [0, 27648]}, 2.5, [6912]),
        ({"type": "int16", "range": [-10, 10], "counts": [-27648, 27648]}, -5, [65536 - 13824]),
        ({"type": "uint16", "range": [4, 20], "counts": [0, 4095]}, 20, [4095]),
    ],
)
def test_known_values(keys, value, words):
    layout = map_of({"inputs": keys}).inputs
    assert registers.encode(layout, np.array([float(value)])) == words
    assert registers.decode(layout, words) == pytest.approx([value], rel=1e-7)


@QUICK
@given(st.floats(allow_nan=False), st.floats(-9, 0.3), st.floats(0.4, 9), st.booleans())
def test_rounding_never_carries_a_command_past_a_limit(u, low, high, is_float):
    scale = () if is_float else ("int16", "big", np.array([[-10.0], [10.0]]), (-2047, 2047))
    layout = Registers("holding", 1, 0, *scale)
    (written,) = registers.decode(layout, registers.encode(layout, np.array([u]), low, high))
    assert low <= written <= high
    assert abs(written - np.clip(u, low, high)) <= (1e-6 if is_float else 20 / 4094)


def test_requests_keep_to_the_protocols_limits_and_cut_no_float():
    layout = Registers("holding", 130, 7)
    assert list(registers.requests(layout, 125)) == [(7, 124), (131, 124), (255, 12)]
    assert list(registers.requests(layout, 123)) == [(7, 122), (129, 122), (251, 16)]


def test_the_table_is_stored():
    table = {"unit": 3, "safe": [0.5], "outputs": {"type": "uint16", "range": [[0, 1], [2, 3]]}}
    text = paper_scenario(modbus=table).to_toml()
    assert Scenario(**tomllib.loads(text)).to_toml() == text and "unit = 3" in text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"host": "rig"}, "a scenario reaches no device"),
        ({"outputs": {"type": "int16"}}, r"outputs\.range: an integer needs one"),
        ({"outputs": {"range": [0, 1]}}, "does not apply to float32"),
        ({"outputs": {"first": 65533}}, "past 65535"),
        (
            {"outputs": {"table": "holding"}},
            "would overwrite the sensors' holding registers 0 to 3",
        ),
        ({"outputs": {"min": 1, "max": 0}}, "must be below"),
        ({"inputs": {"table": "input"}}, "only holding registers can be written"),
        ({"inputs": {"type": "uint16", "range": [1, 0]}}, "must rise"),
        ({"inputs": {"type": "uint16", "range": [2, 3]}}, "hardly any of it"),
        ({"inputs": {"type": "uint16", "range": [0, 1], "counts": [-1, 5]}}, "from 0 to 65535"),
        ({"write_function": 5}, "give 6 or 16"),
        ({"write_function": 6}, "half of a float32"),
        ({"safe": 2}, r"modbus\.safe: it must lie within"),
        ({"safe": [0, 0]}, "a list of 1"),
    ],
)
def test_faults(table, message):
    with pytest.raises(InputError, match=message):
        map_of(table, actuator={"min": -1, "max": 1})


def test_writing_beyond_loopback_needs_the_flag_the_limits_and_a_safe_input():
    """The check opens no connection and looks up no name."""
    whole = map_of({"safe": 0}, actuator={"min": -1, "max": 1})
    for given_map, remote, lack in [
        (whole, False, "add allow_remote_writes=True"),
        (None, True, r"actuator\.max, finite, and modbus\.safe"),
        (map_of({"safe": 0}, actuator={"min": -1}), True, r"actuator\.max, finite\."),
        (map_of({"unit": 1}, actuator={"min": -1, "max": 1}), True, r"needs modbus\.safe"),
    ]:
        for host in ("rig.invalid", "localhost.invalid", "0.0.0.0"):
            with pytest.raises(InputError, match=lack):
                checked_address(f"{host}:502", given_map, 1, remote=remote)
    assert checked_address("rig.invalid:502", whole, 1, remote=True).host == "rig.invalid"
    assert checked_address("localhost:502", None, 1, remote=False).port == 502


@pytest.mark.parametrize(
    ("tables", "lower", "upper"),
    [
        ({"plant": "quadruple-tank-nonlinear", "safety": {"min": 1, "max": 19}}, 0.5, 9.5),
        ({"safety": {"max": [np.inf, 3]}}, -np.inf, [np.inf, 3]),
        ({"safety": {"min": -2, "max": 4}, "modbus": {"outputs": {"max": 7}}}, [-5, -2], [7, 4]),
        ({"modbus": {"outputs": {"min": 1}}}, 1, np.inf),
    ],
)
def test_the_limits_on_the_readings(tables, lower, upper):
    limits = output_limits(experiment_of(paper_scenario(**tables)))
    np.testing.assert_allclose(limits.lower, lower, atol=1e-9)
    np.testing.assert_allclose(limits.upper, upper, atol=1e-9)


def test_limits_may_be_quoted():
    assert map_of({"safe": 0}, actuator={"min": "-1", "max": "1"}).limited


@pytest.mark.parametrize(
    ("order", "held"), [("big", [0xFFFE, 0x7960]), ("little", [0x7960, 0xFFFE])]
)
def test_integers_of_32_bits(order, held):
    keys = {"type": "int32", "word_order": order, "range": [-2, 2], "counts": [-200_000, 200_000]}
    layout = map_of({"inputs": keys}).inputs
    assert registers.encode(layout, np.array([-1.0])) == held
    assert registers.decode(layout, held).tolist() == [-1]
