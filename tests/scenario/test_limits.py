import tracemalloc

import numpy as np
import pytest
from scipy import io, sparse

from sigmaloop import InputError, Plant, Scenario
from sigmaloop.scenario import model


def refusal(**tables):
    """The message, and the most memory that was taken on the way to it."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as error:
            Scenario(**tables)
        return str(error.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def large():
    return Plant(np.eye(900) / 2, np.eye(900), np.eye(900))


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"links": {"sensor": {"delay": 200}}}, "links.sensor.delay"),
        ({"links": {"sensor": {"delay": 50, "jitter": 150}}}, "links.sensor.jitter"),
        ({"attacks": [{"kind": "bias", "learner": "likelihood"}]}, "attacks.0.learner"),
        ({"attacks": [{"kind": "replay", "link": "both", "record": 10**5}]}, "attacks.0.record"),
    ],
)
def test_a_combination_is_refused_before_the_design(large, tables, key, monkeypatch):
    monkeypatch.setattr(model, "design", None)
    message, _ = refusal(plant=large, **tables)
    assert message.startswith(f"{key}: ") and "over the limit of 1,024 MiB" in message


@pytest.mark.parametrize(
    "tables",
    [
        {"steps": 10**12},
        {"detector": {"kind": "windowed", "window": 10**9}},
        {"links": {"actuator": {"delay": 10**9}}},
        {"attacks": [{"kind": "replay", "record": 10**9}]},
        {"coding": {"kind": "givens", "period": "auto", "auto": {"trials": 10**9}}},
    ],
)
def test_a_huge_key_is_refused_without_allocating(tables):
    message, peak = refusal(plant={"name": "miao"}, **tables)
    assert "at most" in message and peak < 2**25


def test_a_small_file_of_a_huge_sparse_plant_is_never_made_dense(tmp_path):
    n = 50_000
    matrices = {"A": sparse.eye(n, format="csc"), "C": sparse.eye(1, n, format="csc")}
    io.savemat(tmp_path / "huge.mat", matrices | {"B": matrices["C"].T, "Ts": 1.0})
    message, peak = refusal(plant={"file": tmp_path / "huge.mat"})
    assert "over the limit of 2,000" in message and peak < 2**26


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (lambda: "B = [" + "1 " * 14_000_000 + "];", "13,000,000 numbers"),
        (lambda: "A = [\n" + ("0 " * 2500 + "\n") * 2500 + "];", "2,000"),
    ],
    ids=["numbers", "states"],
)
def test_a_huge_script_is_refused_before_it_is_parsed(tmp_path, monkeypatch, text, limit):
    monkeypatch.setattr("sigmaloop.base.matlab.tokens._Scanner", None)
    (tmp_path / "huge.m").write_text(text())
    message, peak = refusal(plant={"file": tmp_path / "huge.m"})
    assert f"over the limit of {limit}" in message and peak < 2**27
