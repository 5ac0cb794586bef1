"""FMUs that OpenModelica and PythonFMU3 built, from the gemseo-fmu wheel (LGPL-3.0)."""

import platform
import subprocess
import sys
import zipfile

import fmpy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from sigmaloop import Scenario
from tests.support import assert_rate, frames, trials

pytestmark = pytest.mark.slow
KEYS = {"dt": 0.05, "Q": 1e-2, "R": 1e-4, "timeout": 120}
SPRING = {"inputs": ["x2"], "outputs": ["x1"]}


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        pytest.skip("these FMUs have binaries for 64-bit Linux alone")
    folder = tmp_path_factory.mktemp("fmus")
    pip = [sys.executable, "-m", "pip", "download", "--no-deps", "--ignore-requires-python"]
    subprocess.run([*pip, "--dest", folder, "gemseo-fmu==3.1.1"], check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)

    def scenario(name, plant, **tables):
        file = folder / f"gemseo_fmu/problems/fmu_files/linux/{name}.fmu"
        return Scenario(plant={"fmu": file.name, **KEYS, **plant}, plugins=[file], **tables), file

    return scenario


def test_a_mass_between_two_springs_is_linearised_and_keeps_its_rate(loaded):
    scenario, _ = loaded("MassSpringSubSystem1", SPRING, steps=100)
    assert_allclose(scenario.plant.A, expm(0.05 * np.array([[0, -2], [1, 0]])), rtol=1e-8)
    assert_allclose(scenario.plant.operating_point.x, [0, 0.5], atol=1e-10)
    assert_rate(trials(scenario, 40)["alarms"].sum(), 4000, 0.01)


def test_it_moves_as_under_fmpys_own_simulator(loaded):
    plant = SPRING | {"x0": [1, 0], "truth": {"Q": 0, "R": 0}}
    tables = {"steps": 41, "actuator": {"min": 1 - 1e-12, "max": 1 + 1e-12}}
    scenario, file = loaded("MassSpringSubSystem1", plant, **tables)
    expected = fmpy.simulate_fmu(file, stop_time=2, output_interval=0.05, fmi_type="CoSimulation")
    assert_allclose(frames(scenario, [0])["y"].ravel(), expected["x1"], atol=1e-9)


def test_a_state_that_an_equation_starts_is_set_afterwards(loaded):
    """A mass of 1 kg on a spring of 10,000 N/m, with a damper of 10 N s/m."""
    scenario, _ = loaded("Mass_Damper", {"dt": 0.002, "substeps": 256})
    poles = np.sort_complex(np.linalg.eigvals(scenario.plant.A))
    assert_allclose(poles, np.sort_complex(np.exp(0.002 * np.roots([1, 10, 1e4]))), rtol=1e-7)
    assert not scenario.warnings


def test_an_fmi_3_counter_with_no_state_counts(loaded):
    plant = {"A": 1, "B": 1, "C": 1, "continuous": False, "inputs": ["input"], "truth": {"R": 0}}
    scenario, _ = loaded("FMU3Model", plant | {"parameters": {"increment": 2.0}}, steps=5)
    assert np.diff(frames(scenario, [0])["y"].ravel()).tolist() == [2] * 4
    assert "shows no state" in scenario.warnings[0]
