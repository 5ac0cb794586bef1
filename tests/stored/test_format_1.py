"""What a release stored must open whole in every later one. Never regenerate a release's folder.

`samples.py` wrote most of each on the released commit, and `examples` is a copy of the first's.
"""

import csv
import json
import shutil
import sys
import tomllib

import msgpack
import numpy as np
import pytest

import launch
from launch.engines.local import MemoryRing
from launch.provisioning import default_addresses, provision
from protocol import bundle as bundles
from protocol import telemetry
from protocol.messages import REPORTERS, ROLES
from sigmaloop import Scenario
from tests.hand_launch.testbed import Terminals
from tests.rings import play, telemetry_of
from tests.stored.samples import BUILT_IN_STEPS, NEWEST_BUILT_IN_STEPS, RELEASES, without_fresh_keys
from tests.stored.surface import missing_from
from tests.support import command, signal

STORED, SECOND = RELEASES
RUNS = {path.name: path for release in RELEASES for path in sorted(release.glob("runs/*"))}
BUILT_INS = BUILT_IN_STEPS | NEWEST_BUILT_IN_STEPS
WITH_TELEMETRY = [name for name, path in RUNS.items() if (path / "telemetry.json").exists()]
PLUGINS = [STORED / "examples" / f"{name}.py" for name in ("ewma", "gains", "jam", "loudness")]
ROUNDING = {"rtol": 1e-7, "atol": 1e-7}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def scenario_of(name):
    return Scenario.load(RUNS[name], plugins=PLUGINS * (name == "plug-ins"))


def bundles_of(name):
    lines = (RUNS[name] / "bundles.jsonl").read_text().splitlines()
    return dict(zip(ROLES, lines, strict=True))


def ring_of(name):
    return MemoryRing(
        {role: bundles.from_json(text, role) for role, text in bundles_of(name).items()}
    )


def assert_same_trace(trace, stored):
    assert list(trace)[: len(stored.trace)] == list(stored.trace)
    for name, column in stored.trace.items():
        # Ciphertext turns rounding in the last bit into another number.
        if not (name.startswith(("sent", "received")) and is_encrypted(stored)):
            np.testing.assert_allclose(trace[name], column, **ROUNDING, err_msg=name)


def is_encrypted(stored):
    table = tomllib.loads((stored.folder / "scenario.toml").read_text(encoding="utf-8"))
    return table["coding"]["kind"] == "aead"


def channel_by_channel(columns):
    flat = {}
    for name, values in columns.items():
        channels = {f"{name}_{index}": each for index, each in enumerate(values.T)}
        flat |= channels if values.ndim == 2 else {name: values}
    return flat


def assert_alike(now, released, path=""):
    """The same keys and shapes all the way down, and the same numbers to rounding."""
    if isinstance(released, dict):
        assert now.keys() == released.keys(), path
        for key, value in released.items():
            assert_alike(now[key], value, f"{path}/{key}")
    elif isinstance(released, list):
        for each, value in zip(now, released, strict=True):
            assert_alike(each, value, path)
    else:
        expected = pytest.approx(released, 1e-6, 1e-6) if type(released) is float else released
        assert (type(now), now) == (type(released), expected), path


@pytest.mark.parametrize("folder", [STORED / "run", *RUNS.values()], ids=lambda path: path.name)
def test_a_stored_scenario_gives_its_stored_trace_and_summary(folder, tmp_path):
    stored = launch.RunResult.open(folder)
    scenario = Scenario.load(folder, plugins=PLUGINS * (folder.name == "plug-ins"))
    again = launch.run(scenario, tmp_path, engine="local")
    assert len(stored.trace["step"]) == stored.summary["steps"] > 20
    assert_same_trace(again.trace, stored)
    for key in stored.summary.keys() - {"versions", "steps_per_second"}:
        assert_alike(again.summary[key], stored.summary[key], key)


@pytest.mark.parametrize("name", BUILT_INS)
def test_a_built_in_scenario_still_means_what_it_meant(name, tmp_path):
    scenario = Scenario.load(name, {"steps": BUILT_INS[name], "seed": 1})
    again = launch.run(scenario, tmp_path, engine="local")
    assert_same_trace(again.trace, launch.RunResult.open(RUNS[name]))


@pytest.mark.parametrize("name", RUNS)
def test_stored_bundles_give_their_stored_trace(name):
    trace = channel_by_channel(play(ring_of(name)))
    assert_same_trace(trace, launch.RunResult.open(RUNS[name]))


def test_stored_bundles_whose_keys_are_zeros_run():
    stored = {role: (STORED / "bundles" / f"{role}.json").read_bytes() for role in ROLES}
    trace = play(MemoryRing({role: bundles.from_json(text, role) for role, text in stored.items()}))
    expected = json.loads((STORED / "bundles" / "states.json").read_text())
    np.testing.assert_allclose(trace["x"], expected, **ROUNDING)


# The others hold eigenvectors or an optimiser's answer, which rounding may turn or mirror.
@pytest.mark.parametrize(
    "name",
    [
        "mo-sinopoli", "quadruple-tank", "detectors", "faults", "own-design", "plug-ins",
        "response", "rollback-of-late-packets", "modular", "converters", "extended-filter",
        "controller-and-wrong-model", "quadruple-tank-nonlinear",
    ],
)  # fmt: skip
def test_new_bundles_hold_exactly_what_released_nodes_expect(name):
    provisioned = provision(scenario_of(name), default_addresses(), curve=False)
    for role, text in bundles_of(name).items():
        now = json.loads(without_fresh_keys(bundles.to_json(provisioned[role])))
        released = json.loads(text)
        for each in (now, released) if role == "monitor" else ():
            each["part"]["scenario"] = tomllib.loads(each["part"]["scenario"])
        assert_alike(now, released, role)


@pytest.mark.parametrize("name", RUNS)
def test_each_component_stores_the_attributes_that_it_did(name):
    def attributes(value):
        if isinstance(value, dict) and "attributes" in value:
            return [(value["kind"], sorted(value["attributes"]))]
        entries = value.values() if isinstance(value, dict) else value
        nested = isinstance(value, dict | list)
        return [each for entry in entries for each in attributes(entry)] if nested else []

    now = bundles.to_json(provision(scenario_of(name), default_addresses(), curve=False)["monitor"])
    released = attributes(json.loads(bundles_of(name)["monitor"]))
    assert attributes(json.loads(now)) == released != []


def stored_telemetry(name):
    frames = json.loads((RUNS[name] / "telemetry.json").read_text())
    return [bytes.fromhex(each) for each in frames]


@pytest.mark.parametrize("name", WITH_TELEMETRY)
def test_the_monitor_understands_released_nodes(name):
    monitor = ring_of(name).monitor
    for frame in stored_telemetry(name):
        monitor.receive(telemetry.decode(frame), 0)
    trace = channel_by_channel(monitor.release())
    assert_same_trace(trace, launch.RunResult.open(RUNS[name]))


@pytest.mark.parametrize("name", WITH_TELEMETRY)
def test_telemetry_has_the_released_form(name):
    def form(value):
        if isinstance(value, list):
            return [form(each) for each in value]
        if isinstance(value, dict):
            return {key: form(each) for key, each in value.items()}
        return (
            len(value) if isinstance(value, bytes) else value if type(value) is str else type(value)
        )

    for now, released in zip(telemetry_of(ring_of(name)), stored_telemetry(name), strict=True):
        assert form(msgpack.unpackb(now)) == form(msgpack.unpackb(released))


@pytest.mark.slow
def test_the_released_example_attacker_works_among_our_nodes(tmp_path):
    scenario = scenario_of("code-givens").replace({"attacks": [], "clock.timeout": 60})
    terminals, flags = Terminals(tmp_path), ["--start=30", "--bias=50"]
    try:
        terminals.provision(scenario)
        flags.append(f"--bundle={tmp_path}/bundles/attacker")
        terminals.start_program("attacker", sys.executable, STORED / "examples/attacker.py", *flags)
        for role in (*REPORTERS, "monitor"):
            terminals.start(role, module=True)
        terminals.finish()
    finally:
        terminals.close()
    trace = launch.RunResult.open(terminals.out).trace
    added = signal(trace, "received") - signal(trace, "sent")
    np.testing.assert_allclose(added, [[0, 0]] * 30 + [[50, 0]] * 10, atol=1e-12)
    assert trace["attacked"].tolist() == [0] * 30 + [1] * 10


def assert_same_table(path, stored):
    def rows(path):
        with path.open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def number(text):
        try:
            return float(text)
        except ValueError:
            return text

    for row, released in zip(rows(path), rows(stored), strict=True):
        for name, text in released.items():
            assert_alike(number(row[name]), number(text), name)


@pytest.mark.usefixtures("no_report", "no_workers")
def test_a_stored_campaign_opens_and_its_file_gives_the_same_tables(tmp_path):
    stored = launch.CampaignResult.open(STORED / "campaign")
    launch.campaign(STORED / "campaign.toml", tmp_path, workers=1)
    assert [cell["coding.period"] for cell in stored.cells] == [1, 5]
    assert stored.cells[0]["unsafe_probability"] is None
    assert np.isnan(stored.trials()["unsafe_step"]).all()
    for name in ("trials.csv", "cells.csv", "curves.csv"):
        assert_same_table(tmp_path / name, stored.folder / name)
    manifest = json.loads((tmp_path / "campaign.json").read_text())
    assert json.loads((stored.folder / "campaign.json").read_text()).keys() <= manifest.keys()


def assert_resumes(release, tmp_path, first_progress):
    out, progress = shutil.copytree(release / "half-finished", tmp_path / "out"), []
    file = release / "half-finished.toml"
    launch.campaign(file, out, workers=1, progress=lambda *counts: progress.append(counts))
    assert progress[0] == first_progress
    for name in ("trials.csv", "cells.csv"):
        assert_same_table(out / name, release / f"half-finished.{name}")
    return out


@pytest.mark.usefixtures("no_report", "no_workers")
def test_a_half_finished_campaign_resumes(tmp_path):
    out = assert_resumes(STORED, tmp_path, first_progress=(120, 240))
    # The stored trials were not judged against any limits, and must not pass for safe ones.
    result = launch.CampaignResult.open(out)
    assert np.isnan(result.trials("unsafe_steps")["unsafe_steps"]).sum() == 120
    for cell in result.cells:
        judged = ~np.isnan(result.trials(cell=cell["cell"])["unsafe_steps"])
        assert (cell["unsafe_probability"] is None) == (not judged.any())


@pytest.mark.usefixtures("no_report", "no_workers")
def test_a_half_finished_campaign_with_a_response_resumes(tmp_path):
    assert_resumes(SECOND, tmp_path, first_progress=(40, 80))


def test_a_stored_campaign_gives_its_stored_data_set(tmp_path):
    stored = shutil.copytree(SECOND / "campaign", tmp_path / "campaign")
    out = launch.CampaignResult.open(stored).export(tmp_path / "out", trials=2)
    for name in ("observations", "labels", "truth", "index"):
        assert_same_table(out / f"{name}.csv", SECOND / "data-set" / f"{name}.csv")
    now, released = (
        json.loads((each / "dataset.json").read_text()) for each in (out, SECOND / "data-set")
    )
    assert list(missing_from(now, released)) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "campaign"])
def test_a_stored_folder_gets_a_report(name, tmp_path):
    shutil.copytree(STORED / name, tmp_path / name)
    assert command("report", tmp_path / name).returncode == 0
    assert (tmp_path / name / "report.html").exists()
