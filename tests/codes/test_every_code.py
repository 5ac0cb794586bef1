"""What holds for every code."""

import numpy as np
import pytest

from sigmaloop.simulation.assembly import prepared_code
from tests.codes.prepared import code_for, keys, sensor_link
from tests.support import SIGMA_3, frames, paper_scenario

CODES = [
    {"kind": "none"},
    {"kind": "fixed", "matrix": SIGMA_3},
    {"kind": "givens", "period": 3},
    {"kind": "keyed"},
    {"kind": "aead"},
]
every_code = pytest.mark.parametrize("coding", CODES, ids=lambda coding: coding["kind"])


@every_code
@pytest.mark.parametrize("links", [("sensor",), ("actuator",), ("sensor", "actuator")])
def test_the_loop_is_unchanged_to_rounding(coding, links):
    def loop(coding):
        scenario = paper_scenario(plant={"name": "batch-reactor"}, steps=60, coding=coding)
        return frames(scenario, range(5))

    table = dict(coding if "sensor" in links else CODES[0])
    table["actuator"] = coding if "actuator" in links else CODES[0]
    coded, plain = loop(table), loop(CODES[0])
    for name in ("xhat", "x", "applied"):
        scale = np.abs(plain[name]).max()
        np.testing.assert_allclose(coded[name], plain[name], rtol=0, atol=1e-12 * scale)
    np.testing.assert_array_equal(coded["alarm"], plain["alarm"])


@every_code
def test_only_aead_adds_bytes(coding):
    payload = code_for(coding).encode(0, np.ones((1, 2)))
    assert payload.nbytes == (32 if coding["kind"] == "aead" else 16)


@pytest.mark.parametrize("coding", CODES[2:], ids=lambda coding: coding["kind"])
@pytest.mark.parametrize("width", [2, 3, 6])
def test_a_packet_depends_on_nothing_but_its_key_and_step(coding, width):
    link, signal = sensor_link(coding, width), np.arange(1.0, width + 1)[None]
    steps = [0, 1, 2, 3, 255, 256, 257, 5000, 10**9]
    batch = prepared_code(link, keys(70))
    together = {step: batch.encode(step, signal.repeat(70, axis=0)) for step in steps}
    for trial in (0, 69):
        sender, receiver = (prepared_code(link, [keys(70)[trial]]) for _ in range(2))
        for step in [*steps[::-1], *steps[::2]]:
            payload = sender.encode(step, signal)
            np.testing.assert_allclose(payload[0], together[step][trial], rtol=0, atol=1e-10)
            np.testing.assert_allclose(receiver.decode(step, payload), signal, atol=1e-10)
    assert len({row.tobytes() for row in together[0]}) == 70


@pytest.mark.parametrize("width", [2, 3, 6])
def test_givens_draws_a_new_rotation_each_epoch(width):
    code = code_for(CODES[2], width, trials=50)
    sigma = code.sigma(0)
    np.testing.assert_allclose(sigma @ sigma.mT - np.eye(width), 0, atol=1e-14)
    np.testing.assert_allclose(np.linalg.det(sigma), 1)
    packets = [code.encode(step, np.ones((50, width))) for step in range(4)]
    np.testing.assert_array_equal(packets[0], packets[2])
    assert (packets[2] != packets[3]).any(axis=1).all()
