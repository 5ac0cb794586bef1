"""Files that hold several variables: .mat, .npz and JSON."""

import json
import struct
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import matio
import numpy as np
import pytest
from matio.utils import MatlabOpaque
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, signal, sparse

from sigmaloop.base.errors import InputError
from tests.plants.reading import MODEL, A, B, C, assert_is_model, load, notes, warnings

SHARED = Path(__file__).parents[3] / "shared" / "plants"


def ss_object(classname="ss", delay=0.0, Ts=0.1, e=None):
    data = {"a": A, "b": B, "c": C, "d": np.zeros((2, 1)), "Ts": np.array([[Ts]])}
    data["e"] = np.zeros((0, 0)) if e is None else e
    data["Delay"] = {"Input": np.array([[delay]]), "Output": np.zeros((2, 1))}
    return MatlabOpaque({"Data_": MatlabOpaque(data, f"ltipack.{classname}data")}, classname)


@pytest.fixture
def mat(tmp_path):
    def save(variables, **options):
        io.savemat(tmp_path / "m.mat", variables, **options)
        return tmp_path / "m.mat"

    return save


@pytest.mark.parametrize(
    "variables",
    [
        MODEL,
        MODEL | {"A": sparse.csc_array(A), "C": C.astype(np.uint8)},
        MODEL | {"Q": -np.eye(2), "R": np.ones((5, 5)), "d": 3.0, "log": np.ones((9000, 3))},
        MODEL | {"D": 0, "E": np.eye(2), "B1": A, "C1": A, "D21": A},
        {"a": A, "b": B, "c": C, "d": np.zeros((2, 1)), "dt": 0.1},
        {"ABCD": np.block([[A, B], [C, np.zeros((2, 1))]]), "nx": 2, "Ts": 0.1},
    ],
)
@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_loose_variables(mat, variables, options):
    plant = load(mat(variables, **options))
    assert_is_model(plant)
    assert_array_equal(plant.Q, np.eye(2))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize(
    "variables",
    [
        MODEL | {"A": sparse.csc_matrix(A)},
        {"work": {"model": MODEL}, "A": np.ones((5, 3))},
        {"sys": ss_object()},
        {"sys": ss_object(), "controller": ss_object("tf")},
    ],
)
def test_structs_and_objects(tmp_path, version, variables):
    matio.save_to_mat(str(tmp_path / "m.mat"), variables, version=version)
    keys = {"system": "sys"} if "controller" in variables else {}
    assert_is_model(load(tmp_path / "m.mat", **keys))


def test_what_objects_say_is_heeded(tmp_path, monkeypatch):
    path = tmp_path / "m.mat"
    objects = {"late": ss_object(delay=2), "c": ss_object(Ts=0, e=2 * A)}
    matio.save_to_mat(str(path), objects, version="v7")
    assert_allclose(load(path, system="c", dt=1).A, np.exp(0.5) * np.eye(2), atol=1e-14)
    assert load(path, system="late").n == 4
    for keys, message in [
        ({}, "several models"),
        ({"system": "c", "continuous": False}, "says that it is continuous"),
    ]:
        with pytest.raises(InputError, match=message):
            load(path, **keys)
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(InputError, match=r"sigmaloop\[matlab\]"):
        load(path)


@pytest.mark.parametrize(
    ("variables", "message", "cure"),
    [
        ({"A": A, "B": B, "C": C}, "does not say", {"continuous": False, "dt": 0.1}),
        ({"one": MODEL, "two": MODEL | {"A": C}}, r"one.A \(2×2\), two.A", {"system": "one"}),
        (MODEL | {"sys": MODEL | {"A": C}}, "several", {"variables": {"A": "A"}}),
        (MODEL | {"Ad": C}, "also Ad", {"continuous": False}),
        (MODEL | {"dt": 0.001}, "both", {"continuous": False, "dt": 0.1}),
        (MODEL | {"E": C}, "E = 1 to ignore", {"E": 1}),
        (MODEL | {"D": B}, "feedthrough", {"feedthrough": "ignore"}),
        (
            {"A": A, "B1": C, "B2": B, "C": C, "Ts": 0.1},
            r"B1 \(2×2\), B2 \(2×1\)",
            {"variables": {"B": "B2"}},
        ),
        (
            {"F": A, "G": B, "H": C, "Ts": 0.1},
            r"F \(2×2\), G",
            {"variables": {"A": "F", "B": "G", "C": "H"}},
        ),
    ],
)
def test_doubt_is_reported_with_the_key_that_settles_it(mat, variables, message, cure):
    with pytest.raises(InputError, match=message):
        load(mat(variables))
    assert_is_model(load(mat(variables), **cure))


def test_a_workspace_from_before_and_after_sampling(mat):
    path = mat({"A": -A, "B": 2 * B, "C": C, "Ts": 0.1, "Ad": A, "Bd": B})
    with pytest.raises(InputError, match="B could be Bd"):
        load(path, variables={"A": "Ad"}, continuous=False)
    assert_is_model(load(path, variables={"A": "Ad", "B": "Bd"}, continuous=False))
    path = mat(MODEL | {"A": -A})
    with pytest.raises(InputError, match="does not look like a sampled"):
        load(path)
    assert_allclose(load(path, continuous=True).B, signal.cont2discrete((-A, B, C, 0), 0.1)[1])


def test_picked_blocks_bring_their_own_feedthrough(mat):
    path = mat({"A": A, "B1": B, "B2": B, "C1": C, "C2": C, "D21": B, "D22": 0 * B, "Ts": 0.1})
    assert_is_model(load(path, variables={"B": "B2", "C": "C2"}))
    with pytest.raises(InputError, match=r"plant\.D"):
        load(path, variables={"B": "B1", "C": "C2"})


def test_noise_and_descriptor_on_request(mat):
    path = mat(MODEL | {"Q": 3 * np.eye(2), "E": 2 * np.eye(2)})
    plant = load(path, variables={"Q": "Q", "E": "E"}, C=[1, 0])
    assert_array_equal(plant.Q, 3 * np.eye(2))
    assert_array_equal(np.hstack([plant.A, plant.B]), np.hstack([A, B]) / 2)
    assert plant.p == 1 and load(mat({"A": A, "C": C, "Ts": 1})).m == 0


def test_a_sparse_plant_of_270_states(mat):
    path = mat({"A": -sparse.eye_array(270).tocsc(), "B": np.ones((270, 3)), "C": np.eye(3, 270)})
    assert_allclose(load(path, continuous=True, dt=1).B, 1 - np.exp(-1))


def test_npz_and_json(tmp_path):
    np.savez_compressed(tmp_path / "m.npz", **MODEL, continuous=False, notes=np.array([{}]))
    assert_is_model(load(tmp_path / "m.npz"))
    model = {"a": "[0.8 0; 0.5 1]", "b": [1, 0.5], "c": C.tolist(), "dt": 0.1, "title": "ü"}
    (tmp_path / "m.json").write_text(json.dumps({"plant": model}), "utf-16")
    assert_is_model(load(tmp_path / "m.json"))
    (tmp_path / "m.json").write_text(json.dumps(model | {"continuous": True}))
    assert_allclose(load(tmp_path / "m.json").A[1, 1], np.exp(0.1))


def test_nothing_is_unpickled(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "touched",)

    np.savez(tmp_path / "m.npz", **MODEL | {"A": np.array([Touch()])})
    with pytest.raises(InputError, match="pickled"):
        load(tmp_path / "m.npz")
    assert not (tmp_path / "touched").exists()


def test_announced_sizes_are_refused_before_reading(tmp_path, mat):
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive, archive.open("A.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    packed = zlib.compress(struct.pack("<II", 14, 2**31))
    header = mat({}).read_bytes()
    (tmp_path / "big.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    matio.save_to_mat(str(tmp_path / "big73.mat"), MODEL)
    with h5py.File(tmp_path / "big73.mat", "a") as file:
        file.create_dataset("log", (10**6, 10**6), "f8", chunks=True)
    mat(MODEL | {"A": sparse.csc_array((10**6, 10**6))})
    for name in ("big.npz", "big.mat", "big73.mat", "m.mat"):
        with pytest.raises(InputError, match="over the limit"):
            load(tmp_path / name)


def test_truncated_files_are_input_errors(tmp_path, mat):
    np.savez(tmp_path / "m.npz", **MODEL)
    for path in (mat({"model": MODEL}, do_compression=True), tmp_path / "m.npz"):
        whole = path.read_bytes()
        for length in range(0, len(whole) - 30, 13):
            path.write_bytes(whole[:length])
            with pytest.raises(InputError):
                load(path)


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs published files that we may not ship")
def test_published_files():
    raw = io.loadmat(SHARED / "building.mat")
    plant = load(SHARED / "building.mat", continuous=True, dt=0.01)
    sampled = signal.cont2discrete((raw["A"].toarray(), raw["B"], raw["C"], 0), 0.01)
    assert_allclose(np.hstack([plant.A, plant.B]), np.hstack(sampled[:2]), atol=1e-12)
    assert_array_equal(plant.C, raw["C"])
    assert plant.R.tolist() == [[1]]

    raw = io.loadmat(SHARED / "mpc_workspace_struct.mat", simplify_cells=True)["mMPC"]
    plant = load(SHARED / "mpc_workspace_struct.mat")
    assert plant.dt == 4 and all((getattr(plant, key) == raw[key]).all() for key in "ABC")

    raw = io.loadmat(SHARED / "modelica_dss_v4.mat")["ABCD"]
    plant = load(SHARED / "modelica_dss_v4.mat")
    assert_array_equal(np.block([[plant.A, plant.B], [plant.C, np.zeros((1, 1))]]), raw)
    assert (plant.n, plant.dt) == (3, 0.2)


def test_a_continuous_model_is_not_taken_for_the_sampled_one_beside_it(mat):
    slow = np.array([[0, 1], [-2, -0.3]])
    Ad, Bd, *_ = signal.cont2discrete((slow, B, C, 0), 0.1)
    path = mat({"continuous": {"A": slow, "B": B, "C": C}, "Ad": Ad, "Bd": Bd, "Cd": C})
    with pytest.raises(InputError, match=r'continuous\.A \(2×2\), Ad \(2×2\).*A = "Ad"'):
        load(path, continuous=False, dt=0.1)
    sampled = load(path, continuous=False, dt=0.1, variables={"A": "Ad"})
    assert abs(np.linalg.eigvals(sampled.A)).max() == pytest.approx(0.98511, abs=1e-5)
    assert_allclose(load(path, continuous=True, dt=0.1).A, Ad)


def test_the_variables_and_the_time_base_are_always_said(mat):
    said = notes(load(mat(MODEL | {"Q": A, "u_ss": 3, "log": C})))
    assert "read A (2×2), B (2×1), C (2×2) from 'm.mat', as discrete" in said
    assert "Ts = 0.1" in said and "also holds Q (2×2), u_ss (1×1), which is not used" in said
    assert "as continuous" in notes(load(mat(MODEL | {"Ts": 0}), dt=0.5))


def test_a_delay_in_the_file_is_used_or_warned_of(mat):
    lag = {"A": -1, "B": 1, "C": 1, "Ts": 0}
    assert load(mat({"sys": lag | {"InputDelay": 0.5}}), dt=0.1).n == 6
    assert load(mat(lag | {"ioDelay": 0.2, "OutputDelay": 0.1}), dt=0.1).n == 4
    assert "dead_time (1×1), which is not" in warnings(load(mat(lag | {"dead_time": 1}), dt=0.1))
    own = load(mat(lag | {"InputDelay": 0.5}), dt=0.1, input_delay=0)
    assert own.n == 1 and "in place of InputDelay" in notes(own)
    with pytest.raises(InputError, match="each path a delay of its own"):
        load(mat(MODEL | {"B": C, "ioDelay": np.eye(2)}))
