"""Converters, words and key draws, at the edge of each rule."""

from itertools import count

import numpy as np
import pytest

from sigmaloop.base.keystream import Keystream, derive
from sigmaloop.link import quantisation
from sigmaloop.link.codes.base import readable
from sigmaloop.link.codes.fixed import Uncoded
from sigmaloop.link.codes.modular import Modular
from sigmaloop.link.codes.quantised import quantised
from sigmaloop.link.codes.rescaled import Rescaled
from sigmaloop.spec.quantisation import Converter, Words
from tests.codes.prepared import code_for, keys

CONVERTER = Converter(np.full(2, -1.0), np.full(2, 6.5), 16)  # half a unit a count
WORDS = Words(16, CONVERTER.low, CONVERTER.step)


def test_converters_and_words_stop_at_their_ends():
    signal = np.array([[-9, np.nan], [-0.76, -0.74], [6.5, 1e9]])
    assert quantisation.to_counts(CONVERTER, signal).tolist() == [[0, 0], [0, 1], [15, 15]]
    assert quantisation.to_words(WORDS, signal).tolist() == [[0, 0], [0, 1], [15, 65535]]


def test_a_channel_is_clipped_at_either_end_though_that_end_was_rounded():
    signal = np.array([[0, -1 + 1e-9], [0, -0.99], [6.49, 0], [6.5 - 1e-9, 0]])
    assert quantisation.is_clipped(CONVERTER, signal).tolist() == [True, False, False, True]


def test_one_impossible_count_rejects_its_own_trial_alone():
    decoded = quantised(Uncoded(), CONVERTER, WORDS).decode(0, np.array([[0, 6.5], [0, 7]]))
    np.testing.assert_array_equal(decoded, [[0, 6.5], [np.nan, np.nan]])


def test_a_code_in_other_units_keeps_its_inverse_its_epochs_and_its_declarations():
    inner = code_for({"kind": "givens"})
    code = Rescaled(inner, [1, 50])
    np.testing.assert_allclose(code.inverse(0) @ code.sigma(0), [np.eye(2)], atol=1e-12)
    assert (code.epoch(99), code.declares) == (0, inner.declares)


def test_ciphertext_is_read_as_fractions():
    payload = np.array([[2**62, -(2**63), 1, 1]]).view(np.float64)
    assert readable(payload, 2).tolist() == [[0.5, -1]]


@pytest.mark.parametrize("q", [3, 15 * 2**27 + 1])
def test_a_modular_draw_is_made_again_if_it_is_singular_or_would_be_biased(q):
    """Under the real primes that is too rare to meet. Under these it is a third of the draws."""

    def first_sound(key, step):
        for number in count():
            uniforms = Keystream([derive(key, f"modular {number}")], 6).uniforms(step, 1)
            a, b, c, d, *_ = words = [int(each * 2**32) for each in uniforms.ravel()]
            if max(words) < 2**32 - 2**32 % q and (a * d - b * c) % q:
                break
        return [[a % q, b % q], [c % q, d % q]]

    code = Modular()
    code.modulus = q
    code.prepare(2, keys(3))
    for step in range(8):
        assert code.sigma(step).tolist() == [first_sound(key, step) for key in keys(3)]
