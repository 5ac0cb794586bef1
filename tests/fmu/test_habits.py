"""FMUs with the habits of real exports. The bucket rests at a level of 4, with A = −1/4."""

import re
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymodbus.client import ModbusTcpClient

import launch
from sigmaloop import InputError, analyse
from tests.fmu.building import bucket_fmu
from tests.fmu.test_own_fmus import LINEAR, scenario_of
from tests.modbus.devices import LOOPBACK, floats, served, words
from tests.support import PATIENCE, frames, wait_until

A = np.exp(-0.5 / 4)
STARTS_BY_PARAMETER = ('initial="exact"><Real start="1"', 'initial="calculated"><Real')


def test_a_coarse_solver_gives_no_verdict_but_a_key_that_cures_it(tmp_path):
    keys = {"parameters": {"solver.steps": 1}, "dt": 4, "truth": {"Q": 0}}
    scenario = scenario_of(bucket_fmu(tmp_path), keys)
    analysis = analyse(scenario)
    assert analysis.safe is None and "solver of bucket.fmu is too coarse" in analysis.verdict
    substeps = int(re.search(r"plant\.substeps = (\d+)", analysis.verdict)[1])
    cured = scenario.replace({"plant.substeps": substeps, "plant.x0": 4.01})
    assert not cured.warnings
    every = frames(cured, [0])
    x, u = every["x"].ravel() - 4, every["applied"].ravel() - 2
    assert x[1] == pytest.approx(np.exp(-1) * x[0] + 4 * (1 - np.exp(-1)) * u[0], abs=1e-4)


@pytest.mark.slow
def test_a_delay_that_the_derivatives_hide_is_named(tmp_path):
    file, keys = bucket_fmu(tmp_path), {"parameters": {"asleep": 2}}
    assert "does not move as its derivatives say" in analyse(scenario_of(file, keys)).verdict
    own = scenario_of(file, LINEAR | keys | {"states": ["level"]})
    assert "departs from the linear model that you gave" in own.warnings[0]
    assert not analyse(own, trials=False).doubt


def test_a_state_is_set_through_the_parameter_that_starts_it(tmp_path):
    file = bucket_fmu(tmp_path, change=STARTS_BY_PARAMETER)
    scenario = scenario_of(file, {"parameters": {"first": 1}, "x0": 5})
    assert scenario.plant.A.item() == pytest.approx(A)
    assert frames(scenario, [0])["x"][0].item() == pytest.approx(5, 1e-12)


@pytest.mark.slow
def test_a_parameter_that_the_equations_use_too_is_not_taken_for_a_start(tmp_path):
    file = bucket_fmu(tmp_path, change=STARTS_BY_PARAMETER)
    with pytest.raises(InputError, match="cannot be started at other states"):
        scenario_of(file, {"parameters": {"first": 1, "pull": 0.3}})


@pytest.mark.slow
def test_nor_is_it_where_the_state_can_be_set_afterwards(tmp_path):
    file = bucket_fmu(tmp_path, change=STARTS_BY_PARAMETER)
    plant = scenario_of(file, {"parameters": {"first": 4, "pull": 0.25, "fault": 7}}).plant
    assert plant.A.item() == pytest.approx(A**2)


@pytest.mark.slow
def test_a_dotted_name_can_be_set(tmp_path):
    scenario = scenario_of(bucket_fmu(tmp_path), {"parameters": {"solver.steps": 1}, "dt": 4})
    finer = scenario.replace({"plant.parameters.solver.steps": 100})
    assert finer.plant.to_table()["parameters"] == {"solver.steps": 100}
    assert scenario.warnings and not finer.warnings


@pytest.mark.slow
def test_with_no_state_and_a_set_point_it_starts_where_it_really_is(tmp_path, no_report):
    file, keys = bucket_fmu(tmp_path, derivatives=False), LINEAR | {"parameters": {"level": 4}}
    scenario = scenario_of(file, keys, controller={"setpoint": 9}, safety={"min": 3, "max": 6})
    assert frames(scenario, [0])["x"][0].item() == pytest.approx(4)
    elsewhere = scenario.replace({"plant.parameters.level": 3.5})
    assert "starts at y = [7]" in " ".join(elsewhere.warnings)
    run = launch.run(elsewhere, tmp_path / "run", engine="local")
    assert run.trace["x_0"][0] == pytest.approx(3.5) and run.summary["unsafe_step"] is None


@pytest.mark.slow
def test_variables_of_32_bits(tmp_path):
    scenario = scenario_of(bucket_fmu(tmp_path, 3, change=("Float64", "Float32")))
    assert_allclose([scenario.plant.A.item(), scenario.plant.C.item()], [A, 2], 1e-4)
    assert not scenario.warnings and abs(frames(scenario, [0])["x"] - 4).max() < 0.5


@pytest.mark.slow
def test_a_unit_may_come_from_a_declared_type(tmp_path):
    types = '<TypeDefinitions><SimpleType name="H"><Real unit="cm"/></SimpleType></TypeDefinitions>'
    change = ("<ModelVariables>", f"{types}<ModelVariables>", 'unit="m"', 'declaredType="H"')
    assert scenario_of(bucket_fmu(tmp_path, change=change)).plant.states == ("level [cm]",)


@pytest.mark.slow
def test_dt_must_be_a_multiple_of_a_fixed_inner_step(tmp_path):
    file = bucket_fmu(tmp_path, 3, change=('"bucket"/>', '"bucket" fixedInternalStepSize="0.2"/>'))
    assert "fixed steps of 0.2" in analyse(scenario_of(file)).verdict
    assert not scenario_of(file, {"dt": 0.6}).warnings


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["local", "network"])
def test_it_is_terminated_at_the_end_of_a_run(tmp_path, capfd, no_report, engine):
    scenario = scenario_of(bucket_fmu(tmp_path), {"parameters": {"fault": 6, "fault_at": 12}})
    launch.run(scenario, tmp_path / "run", engine=engine)
    assert capfd.readouterr().err.count("terminated") >= 1


def test_one_that_unpacks_past_the_limit_is_refused(tmp_path):
    with (
        zipfile.ZipFile(file := bucket_fmu(tmp_path), "a", zipfile.ZIP_DEFLATED, 1, 1) as archive,
        archive.open("resources/padding", "w") as padding,
    ):
        for _ in range(257):
            padding.write(bytes(2**20))
    with pytest.raises(InputError, match="unpacks to 257 MiB, over the limit of 256"):
        scenario_of(file)


@pytest.mark.slow
def test_it_is_served_as_a_device(tmp_path):
    file = bucket_fmu(tmp_path)
    scenario = scenario_of(file, {"truth": {"Q": 0, "R": 0}}, clock={"period": 0.002})
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    with (
        served(tmp_path / "s.toml", "--plugin", file) as (port, _),
        ModbusTcpClient(LOOPBACK, port=port, timeout=PATIENCE) as plc,
    ):
        assert not plc.write_registers(0, words(3)).isError()
        at_rest = pytest.approx([2 * 3**2], rel=1e-3)
        wait_until(lambda: floats(plc.read_input_registers(0, count=2).registers) == at_rest)
