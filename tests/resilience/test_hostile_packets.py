import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple, replace

import launch
from protocol.messages import End, Envelope, Hello
from sigmaloop import RunError
from tests import hostile
from tests.rings import at_step, memory_ring, nodes_but_the_attacker, play
from tests.support import PATIENCE, paper_scenario, signal

CODED = paper_scenario(
    steps=12, coding={"kind": "givens", "period": 3, "actuator": {"kind": "keyed"}}
)
CLEAN = play(memory_ring(CODED))
RECEIVERS = {
    "estimator": (2, "rejected", "missing"),
    "actuator": (1, "rejected_commands", "missing_command"),
}
ONLY_STEP_5 = [0] * 5 + [1] + [0] * 6


def assert_undisturbed(trace):
    for name in ("x", "xhat", "z", "epoch"):
        np.testing.assert_array_equal(trace[name], CLEAN[name])


@pytest.mark.parametrize("role", RECEIVERS)
@pytest.mark.parametrize("name", hostile.malformed_frames())
def test_a_malformed_frame_is_counted_alarmed_on_and_harmless(role, name):
    frame = hostile.malformed_frames()[name]
    trace = play(memory_ring(CODED), at_step(role, 5, lambda genuine: [frame, genuine]))
    assert trace[RECEIVERS[role][1]].tolist() == ONLY_STEP_5
    assert trace["alarm"][5]
    assert_undisturbed(trace)


@pytest.mark.parametrize("role", RECEIVERS)
@pytest.mark.parametrize("name", hostile.unfit_packets(5, bytes(16)))
def test_an_unfit_packet_does_not_spoil_the_genuine_one(role, name):
    width, rejected, _ = RECEIVERS[role]
    unfit = hostile.unfit_packets(5, bytes(8 * width))[name]
    meddle = at_step(role, 5, lambda genuine: [replace(genuine, packets=[unfit, *genuine.packets])])
    trace = play(memory_ring(CODED), meddle)
    assert trace[rejected].tolist() == trace["attacked"].tolist() == ONLY_STEP_5
    assert_undisturbed(trace)


@pytest.mark.parametrize("role", RECEIVERS)
@pytest.mark.parametrize("name", hostile.poisonous_packets(5, 2))
def test_a_poisonous_value_has_the_effect_of_a_lost_packet(role, name):
    width, rejected, missing = RECEIVERS[role]

    def with_packets(*packets):
        meddle = at_step(role, 5, lambda genuine: [replace(genuine, packets=list(packets))])
        return play(memory_ring(CODED), meddle)

    poisoned, lost = with_packets(hostile.poisonous_packets(5, width)[name]), with_packets()
    assert poisoned[rejected].tolist() == poisoned[missing].tolist() == ONLY_STEP_5
    assert poisoned["alarm"][5]
    for column in ("x", "xhat"):
        np.testing.assert_allclose(poisoned[column], lost[column], rtol=1e-12)


@pytest.mark.parametrize("role", RECEIVERS)
def test_no_forged_or_replayed_message_moves_the_clock(role):
    seen = []

    def meddle(receiver, message):
        if receiver != role:
            return [message]
        extra = []
        if isinstance(message, Envelope) and message.step == 5:
            forged = [replace(message, step=6), End(message.origin, 5, message.tick)]
            extra = [*seen, *forged, replace(message, tick=bytes(16), packets=[])]
        seen.append(message)
        return [*extra, message]

    trace = play(memory_ring(CODED), meddle)
    assert trace[RECEIVERS[role][1]][5] == 2 + 5 + 3  # the hellos, the steps and the forgeries
    assert_undisturbed(trace)


def test_a_repeated_packet_is_counted_without_an_alarm():
    ring = memory_ring(CODED)
    trace = play(
        ring, at_step("estimator", 5, lambda each: [replace(each, packets=each.packets * 3)])
    )
    assert ring.monitor.summary(over=True)["duplicates"] == 2
    np.testing.assert_array_equal(trace["alarm"], CLEAN["alarm"])
    assert_undisturbed(trace)


payloads = st.lists(st.floats(), min_size=1, max_size=2).flatmap(
    lambda values: st.integers(3, 7).map(lambda step: hostile.packet(step, *values))
)
notes = st.dictionaries(
    st.sampled_from(["sigma", "attacked", "using", "identified", "x"]),
    hostile.anything | st.just(True) | st.binary(min_size=32, max_size=32),
)


@pytest.mark.slow
@hostile.QUICK
@given(
    st.sampled_from(list(RECEIVERS)),
    st.lists(st.binary() | hostile.almost_messages, max_size=3),
    st.lists(payloads | hostile.anything, max_size=4),
    notes,
)
def test_nothing_on_an_attacked_link_stops_the_run_or_moves_the_epoch(role, frames, packets, note):
    def change(genuine):
        return [
            *frames,
            msgpack.packb(["envelope", *astuple(replace(genuine, packets=packets, note=note))]),
        ]

    ring = memory_ring(CODED)
    trace = play(ring, at_step(role, 5, change))
    assert ring.monitor.summary(over=True)["status"] == "completed"
    assert np.isfinite(trace["xhat"]).all() and np.isfinite(trace["x"]).all()
    assert not trace["missing"][6:].any() and not trace["missing_command"][6:].any()
    np.testing.assert_array_equal(trace["epoch"], CLEAN["epoch"])


def spoil_keying(role, spoil, laps):
    def meddle(receiver, message):
        if receiver == role and isinstance(message, Hello) and message.lap <= laps:
            message = replace(message, keying=spoil(message.keying))
        sent.append(message)
        return [message]

    sent = []
    return meddle, sent


SPOILERS = [lambda keying: {}, lambda keying: {name: value[::-1] for name, value in keying.items()}]


@pytest.mark.parametrize("role", RECEIVERS)
@pytest.mark.parametrize("spoil", SPOILERS, ids=["lost", "tampered"])
class TestKeyExchange:
    def test_is_retried(self, role, spoil):
        assert_undisturbed(play(memory_ring(CODED), spoil_keying(role, spoil, 4)[0]))

    def test_then_fails_loudly_having_sent_nothing(self, role, spoil):
        meddle, sent = spoil_keying(role, spoil, 1000)
        with pytest.raises(RunError, match="key exchange was lost or tampered with 7 times"):
            play(memory_ring(CODED), meddle)
        assert all(isinstance(message, Hello) for message in sent)


@pytest.mark.slow
def test_real_nodes_count_every_hostile_message_and_are_not_moved(tmp_path):
    scenario = CODED.replace({"steps": 100})
    with nodes_but_the_attacker(scenario, tmp_path) as (processes, bundle):
        sent = hostile.pester(bundle, 10)
        assert {process.wait(PATIENCE) for process in processes.values()} == {0}
    pestered = launch.RunResult.open(tmp_path / "run")
    clean = launch.run(scenario, tmp_path / "clean", engine="local")
    assert pestered.summary["rejected"] + pestered.summary["rejected_commands"] == sent > 2000
    for name in ("x", "xhat"):
        np.testing.assert_array_equal(signal(pestered.trace, name), signal(clean.trace, name))
