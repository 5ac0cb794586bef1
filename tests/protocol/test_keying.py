import pytest

from nodes.roles.handshake import SeedOffer, SeedRequest
from protocol.keying import LinkKey

KEY, SEED = LinkKey("sensor", bytes(32)), b"s" * 32


def exchange(step=0, key=KEY):
    request = SeedRequest(KEY)
    return request, SeedOffer(key, SEED, "sensor").answer(request.advance({}, 0), step)


def test_the_seed_arrives_and_is_never_in_the_clear():
    request, offered = exchange()
    assert SEED not in offered["sensor seed"]
    assert request.advance(offered, 0) == {}
    assert request.seed == SEED


def test_every_flipped_bit_is_refused_and_the_challenge_is_repeated():
    request, offered = exchange()
    sealed = int.from_bytes(offered["sensor seed"])
    for bit in range(8 * 60):
        tampered = {"sensor seed": (sealed ^ 1 << bit).to_bytes(60)}
        assert list(request.advance(tampered, 0)) == ["sensor challenge"]
    assert request.seed is None


def test_a_recorded_answer_is_useless_to_a_restarted_receiver():
    _, recorded = exchange()
    restarted = SeedRequest(KEY)
    restarted.advance(recorded, 0)
    assert restarted.seed is None


@pytest.mark.parametrize(("step", "key"), [(4, KEY), (5, LinkKey("sensor", b"x" * 32))])
def test_an_answer_for_another_step_or_from_another_key_is_refused(step, key):
    request, offered = exchange(step, key)
    request.advance(offered, 5)
    assert request.seed is None


def test_the_other_links_exchange_passes_through():
    other = {"actuator challenge": b"c" * 16}
    assert SeedOffer(KEY, SEED, "sensor").answer(other, 0) == other
    assert SeedRequest(KEY).advance(other, 0).items() > other.items()
