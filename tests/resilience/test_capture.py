import shutil
import subprocess

import numpy as np
import pytest

import launch
from protocol import capture, wire
from protocol.messages import Envelope
from tests.support import command, paper_scenario, signal


@pytest.fixture(scope="module")
def captured(tmp_path_factory):
    scenario = paper_scenario(steps=20, attacks=[{"kind": "stealthy", "start": 5}])
    return launch.run(scenario, tmp_path_factory.mktemp("captured"), capture=True)


@pytest.mark.parametrize(
    ("ends", "column"),
    [
        (("sensor", "attacker"), "sent"),
        (("attacker", "estimator"), "received"),
        (("estimator", "attacker"), "u"),
        (("attacker", "actuator"), "applied"),
    ],
)
def test_the_capture_holds_what_the_trace_says_was_on_each_hop(captured, ends, column):
    records = list(capture.read(captured.folder / "links.pcap"))
    messages = [wire.decode(each.frame) for each in records if each[1:3] == ends]
    payloads = [
        wire.decode_packet(each.packets[0]).values[0] for each in messages if type(each) is Envelope
    ]
    np.testing.assert_array_equal(payloads, signal(captured.trace, column))


def test_the_command_prints_decoded_packets_even_from_a_torn_file(captured, tmp_path):
    (tmp_path / "links.pcap").write_bytes((captured.folder / "links.pcap").read_bytes()[:-7])
    done = command("packets", tmp_path)
    assert done.returncode == 0 and "+sensor seed" in done.stdout
    assert f"attacker → actuator   step 7  7: [{captured.trace['applied_0'][7]:.6g}]" in done.stdout


def test_another_file_is_refused(captured):
    done = command("packets", captured.folder / "trace.csv")
    assert done.returncode == 2 and "not a capture" in done.stderr


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_decodes_it_as_msgpack(captured):
    with (captured.folder / "links.pcap").open("rb") as file:
        wanted = 'msgpack.string == "envelope" && ip.src == 127.0.0.2'
        tshark = ["tshark", "-r", "-", "-Y", wanted]
        shown = subprocess.run(tshark, stdin=file, capture_output=True, text=True, check=True)
    assert len(shown.stdout.splitlines()) == 20
