import itertools

import numpy as np
import pytest
from scipy import stats

from sigmaloop import InputError
from sigmaloop.base import modular
from sigmaloop.base.keystream import trial_keys
from sigmaloop.link.codes.modular import PRIMES, Modular
from sigmaloop.link.quantisation import snapped
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code
from tests.support import assert_rate, by_formula, frames, paper_scenario, quick_and_slow, trials


def scenario(bits, word, **tables):
    link = {"bits": bits, "range": [-100, 100], "word": word}
    detector = {"false_alarm_rate": 1e-4}
    return paper_scenario(
        coding={"kind": "modular"}, links={"sensor": link}, detector=detector, **tables
    )


def bare(q, width, count):
    code = Modular()
    code.modulus = q
    code.prepare(width, trial_keys(range(count))("code"))
    return code


@pytest.mark.parametrize(("bits", "q"), PRIMES.items())
def test_each_modulus_is_the_largest_prime_of_its_word(bits, q):
    def is_prime(number):
        return (number % np.arange(2, 2 ** (bits // 2) + 1)).all()

    assert [each for each in range(q, 2**bits) if is_prime(each)] == [q]


@pytest.mark.parametrize(("q", "p"), [(3, 2), (2, 3)])
def test_every_small_matrix_is_inverted_or_found_singular(q, p):
    matrices = np.array(list(itertools.product(range(q), repeat=p * p))).reshape(-1, p, p)
    inverses, regular = modular.inverses(matrices.transpose(1, 2, 0).astype(np.uint64), q)
    assert regular.tolist() == (np.rint(np.linalg.det(matrices)) % q != 0).tolist()
    products = matrices @ inverses.transpose(2, 0, 1).astype(int) % q
    assert (products[regular] == np.eye(p)).all()


@pytest.mark.parametrize("q", PRIMES.values())
@pytest.mark.parametrize("width", [1, 2, 7])
def test_it_agrees_with_pythons_own_integers(q, width):
    code = bare(q, width, 3)
    counts = np.random.default_rng(0).integers(q - 3, q, (3, width)).astype(float)
    mask, sent = code.encode(9, 0 * counts), code.encode(9, counts)
    sigma, y, r = (each.astype(int).astype(object) for each in (code.sigma(9), counts, mask))
    assert sent.tolist() == (((sigma * y[:, None]).sum(axis=2) + r) % q).tolist()
    assert code.decode(9, sent).tolist() == counts.tolist()


def test_a_change_decodes_to_a_uniform_vector_among_the_others():
    """With q = 5 a quarter of the draws are singular, so this tries the redrawing as well."""
    code, y = bare(5, 2, 20), np.tile([1.0, 3.0], (20, 1))
    sent = np.array([code.encode(step, y) for step in range(256)])
    forged = np.array(
        [code.decode(step, np.add(each, [1, 0]) % 5) for step, each in enumerate(sent)]
    )
    on_the_wire, decoded = (
        np.bincount((each @ [5, 1]).astype(int).ravel(), minlength=25) for each in (sent, forged)
    )
    assert decoded[8] == 0
    assert (
        min(stats.chisquare(on_the_wire).pvalue, stats.chisquare(np.delete(decoded, 8)).pvalue)
        > 1e-4
    )
    alone = bare(5, 2, 1)
    assert [alone.encode(step, y[:1])[0].tolist() for step in range(40)] == sent[:40, 0].tolist()


FORGERIES = {
    "plus one": lambda payload, earlier, words: payload + words.step * [1, 0],
    "blanking": lambda payload, earlier, words: 0 * payload,
    "doubling": lambda payload, earlier, words: 2 * payload - words.low,
    "replay": lambda payload, earlier, words: earlier,
}


@pytest.mark.parametrize("forgery", quick_and_slow(FORGERIES, "plus one"))
@pytest.mark.parametrize(
    ("bits", "in_range", "passes"),
    [pytest.param(16, 1, 0.00551, marks=pytest.mark.slow), (12, 0.00391, 2.15e-5)],
)
def test_a_forgery_of_any_size_fares_as_the_formulas_say(forgery, bits, in_range, passes):
    built = scenario(bits, 16)
    (figures,), experiment = by_formula(built).links, experiment_of(built)
    assert (figures.forgery_in_range, figures.forgery_passes_chi2) == pytest.approx(
        (in_range, passes), rel=2e-3
    )
    link, steps, y = experiment.estimator.link, 500, np.zeros((2000, 2))
    code, counts = prepared_code(link, trial_keys(range(len(y)))("code")), np.zeros(2)
    earlier = code.encode(0, y)
    for step in range(1, steps + 1):
        payload = code.encode(step, y)
        z = code.decode(step, snapped(link.words, FORGERIES[forgery](payload, earlier, link.words)))
        g = (z @ np.linalg.inv(experiment.model.S) * z).sum(axis=1)
        counts += np.isfinite(g).sum(), (g <= stats.chi2.isf(1e-4, 2)).sum()
        earlier = payload
    assert_rate(counts[0], steps * len(y), in_range)
    assert_rate(counts[1], steps * len(y), passes)


def test_the_smallest_change_is_rejected_and_no_honest_packet_is():
    attack = {"kind": "bias", "start": 20, "stop": 30, "value": 200 / 65535}
    results = trials(scenario(16, 32, steps=60, attacks=[attack]), 200)
    assert set(results["rejected"]) == {10}


def test_stolen_keys_beat_it():
    attack = {"kind": "stealthy", "learner": "oracle"}
    coded = scenario(16, 32, steps=60, attacks=[attack])
    found, plain = (
        frames(each, range(5)) for each in (coded, coded.replace({"coding.kind": "none"}))
    )
    np.testing.assert_allclose(found["x"], plain["x"], atol=1e-9)
    assert found["delta_e"].max() > 20


def test_it_needs_words_and_warns_of_a_command_link_with_no_spare_bits():
    for link in ({}, {"bits": 12, "range": [-1, 1]}):
        with pytest.raises(InputError, match=r"^links\.sensor: the modular code"):
            paper_scenario(coding={"kind": "modular"}, links={"sensor": link})
    full = {"bits": 16, "range": [-20, 20], "word": 16}
    both = scenario(16, 16).replace({"coding.actuator.kind": "modular", "links.actuator": full})
    assert "worse than no code" in both.warnings[0]
    assert both.replace({"links.actuator.word": 32}).warnings == ()
