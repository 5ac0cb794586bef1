import msgpack
import numpy as np
import pytest
from msgspec.structs import replace

import launch
from protocol.messages import Envelope
from sigmaloop import InputError, Plant, Scenario
from tests.attacks.engines import assert_engines_agree
from tests.rings import at_step, memory_ring, play
from tests.support import SIGMA_3, assert_rate, by_formula, command, paper_scenario, signal, trials

CODES = {
    "none": {"kind": "none"},
    "fixed": {"kind": "fixed", "matrix": SIGMA_3},
    "givens": {"kind": "givens", "period": 3, "units": "noise"},
    "keyed": {"kind": "keyed"},
    "aead": {"kind": "aead"},
    "modular": {"kind": "modular"},
}


def link(bits=12, word=16, span=50):
    return {"bits": bits, "range": [-span, span], "word": word}


def on_words(code, word=16, **tables):
    actuator = {"kind": code if code in ("keyed", "aead", "modular") else "none"}
    links = {"sensor": link(word=word), "actuator": link(word=word, span=20)}
    return paper_scenario(coding=CODES[code] | {"actuator": actuator}, links=links, **tables)


def test_the_signal_is_clipped_and_rounded_and_clipping_is_counted(tmp_path):
    links = {"sensor": {"bits": 3, "range": [[-7, 7], [-2, 1.5]]}, "actuator": link(4, None, 1.5)}
    with pytest.warns(UserWarning, match="will be clipped"):
        run = launch.run(paper_scenario(steps=200, links=links), tmp_path, engine="local")
    y, received = signal(run.trace, "y"), signal(run.trace, "received")
    for channel, levels in enumerate([np.linspace(-7, 7, 8), np.linspace(-2, 1.5, 8)]):
        nearest = levels[abs(y[:, channel, None] - levels).argmin(axis=1)]
        assert received[:, channel] == pytest.approx(nearest)
    outside = ((y <= [-7, -2]) | (y >= [7, 1.5])).any(axis=1)
    assert run.trace["clipped"].tolist() == outside.tolist()
    assert run.summary["clipped"] == outside.sum() > 0
    assert np.isclose(run.trace["applied_0"][:, None], np.linspace(-1.5, 1.5, 16)).any(axis=1).all()
    assert run.summary["clipped_commands"] == np.isclose(abs(run.trace["u_0"]), 1.5).sum() > 0


@pytest.mark.parametrize("word", [16, 32])
@pytest.mark.parametrize("code", CODES)
def test_packets_have_their_true_size(code, word):
    sizes, scenario = {}, on_words(code, word, steps=5)

    def measure(role, message):
        if isinstance(message, Envelope):
            sizes[role] = len(msgpack.unpackb(message.packets[0])[1])
        return [message]

    trace = play(memory_ring(scenario), measure)
    tag = 16 * (code == "aead")
    assert sizes == {"estimator": 2 * word // 8 + tag, "actuator": word // 8 + tag}
    assert [each.payload_bytes for each in by_formula(scenario).links] == list(sizes.values())
    assert not (trace["rejected"].any() or trace["rejected_commands"].any())


@pytest.mark.parametrize(
    "payload", [b"", bytes(3), bytes(16), b"\xff" * 4, (4096).to_bytes(2, "little") * 2]
)
@pytest.mark.parametrize("code", ["none", "modular"])
def test_a_payload_that_no_sender_gives_is_rejected(code, payload):
    def forge(envelope):
        return [replace(envelope, packets=[msgpack.packb([3, payload])])]

    trace = play(memory_ring(on_words(code, steps=6)), at_step("estimator", 3, forge))
    assert trace["rejected"].tolist() == [0, 0, 0, 1, 0, 0]


@pytest.mark.parametrize("code", CODES)
def test_engines_agree_under_attack(code, tmp_path):
    attacks = [
        {"kind": "ramp", "start": 10, "stop": 25},
        {"kind": "replay", "link": "actuator", "start": 30, "stop": 33},
    ]
    assert_engines_agree(on_words(code, 32, steps=40, attacks=attacks), tmp_path)


@pytest.mark.parametrize(
    "tables",
    [
        {"links": {"sensor": link(5, None), "actuator": link(5, None, 20)}},
        {"links": {"sensor": link(16)}, "coding": {"kind": "keyed", "mask": 8000}},
        {
            "links": {"actuator": link(16, span=20)},
            "coding": {"kind": "none", "actuator": {"kind": "keyed", "mask": 10_000}},
            "controller": {"input_weight": 0.01},
            "actuator": {"gate": 100},
        },
    ],
    ids=["a coarse converter", "a sensor's word", "a command's word"],
)
def test_the_filter_allows_for_rounding(tables):
    scenario = paper_scenario(steps=200, detector={"false_alarm_rate": 0.1}, **tables)
    assert np.trace(by_formula(scenario).S) > 1.2 * np.trace(by_formula("miao").S)
    assert_rate(trials(scenario, 100)["alarms"].sum(), 20_000, 0.1)


def test_the_resolution_that_a_code_costs_is_what_the_wire_shows(tmp_path):
    scenario = paper_scenario(steps=2000, coding={"kind": "keyed"}, links={"sensor": link(16)})
    (figures,) = by_formula(scenario).links
    with pytest.warns(UserWarning, match="costs 3"):
        trace = launch.run(scenario, tmp_path, engine="local").trace
    prior = signal(trace, "xhat") - signal(trace, "z") @ by_formula(scenario).K.T
    error = signal(trace, "z") + prior @ scenario.plant.C.T - signal(trace, "y")
    assert np.log2(100 / (error.std() * 12**0.5)) == pytest.approx(figures.effective_bits, abs=0.1)
    for code in ("none", "aead", "modular"):
        assert by_formula(on_words(code)).links[0].effective_bits == pytest.approx(12)


# Plain least squares has these medians over 200 trials, each with a standard error of about 7%.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("bits", "errors"),
    [(16, (0.010, 0.0013, 0.00036)), (12, (0.16, 0.020, 0.0059)), (8, (1.3, 0.30, 0.093))],
)
def test_rounding_blunts_control_leak_no_more_than_it_must(bits, errors):
    for heard, error in zip((6, 25, 200), errors, strict=True):
        attack = {"kind": "stealthy", "learner": "control-leak", "observe": heard}
        links = {"actuator": link(bits, span=20)}
        scenario = paper_scenario(
            steps=heard + 1, coding=CODES["fixed"], links=links, attacks=[attack]
        )
        assert np.median(trials(scenario, 1000)["code_error"]) < 1.15 * error


@pytest.mark.parametrize("keys", [{}, {"learner": "oracle"}])
def test_zero_alarm_leaves_room_for_the_rounding_of_its_forgery(keys):
    attack = {"kind": "zero-alarm", "state": 1, **keys}
    results = trials(on_words("fixed" if keys else "none", steps=60, attacks=[attack]), 20)
    assert not results["alarms"].any()
    assert np.median(results["max_delta_e"]) > 400


@pytest.mark.slow
def test_the_network_carries_them_and_the_capture_shows_whole_numbers(tmp_path):
    scenario = on_words("modular", steps=30, attacks=[{"kind": "bias", "start": 20}])
    network = launch.run(scenario, tmp_path / "network", capture=True)
    local = launch.run(network.folder, tmp_path / "local", engine="local")
    assert (network.folder / "trace.csv").read_bytes() == (local.folder / "trace.csv").read_bytes()
    words = np.rint((signal(network.trace, "sent")[7] + 50) / (100 / 4095))
    assert f"7: [{words[0]:.0f}, {words[1]:.0f}]" in command("packets", network.folder).stdout


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"bits": 12}, "range"),
        ({"range": [0, 1]}, "bits"),
        ({"word": 16}, "bits"),
        (link(word=24), "word"),
        (link(bits=17), "bits"),
        (link() | {"float32": True}, "float32"),
        (link() | {"range": [1, -1]}, "range"),
        (link() | {"range": [[0, 1]] * 3}, "range"),
        (link() | {"range": 5}, "range"),
    ],
)
def test_bad_keys_are_named(keys, key):
    with pytest.raises(InputError) as raised:
        paper_scenario(links={"sensor": keys})
    assert raised.value.key == f"links.sensor.{key}"


def test_a_plant_with_no_input_has_no_command_to_convert():
    with pytest.raises(InputError, match=r"^links\.actuator: the plant has no input"):
        Scenario(plant=Plant(1, None, 1), links={"actuator": link()})
