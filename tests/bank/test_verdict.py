"""What `analyse` says of the bank, and whether that holds."""

import numpy as np
import pytest

from sigmaloop import Scenario, analyse
from sigmaloop.analysis.defence.bank import bank_advice
from sigmaloop.analysis.safety.banked import bank_bound, command_errors
from sigmaloop.analysis.safety.case import Case
from sigmaloop.analysis.safety.judgement import argued
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.theory.holding.quiet_lie import quiet_lies
from tests.bank.loops import gauges
from tests.sensors.loops import AEAD, random_scenario, responses
from tests.support import frames

STOLEN = gauges(
    [0.01, 0.02, 0.02], steps=60, coding=AEAD, attacker={"owns": "a"}, safety={"min": -4, "max": 4}
)


def test_the_bank_is_advised_and_that_advice_holds():
    plain = STOLEN.replace({"estimator": {"kind": "kalman"}})
    before = analyse(plain)
    assert before.safe is False and before.keeps_running is False and before.stopped_by
    (bank,) = (each for each in before.remedies if each.name == "bank")
    assert bank.holds and "To keep running, use these" in str(before)
    after = analyse(plain.replace(bank.settings))
    assert (after.safe, after.basis, after.keeps_running) == (True, "proved", True)
    assert not any(each.proved for each in after.holdings)
    assert any("do not apply to the bank" in each for each in after.caveats)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"coding.actuator.kind": "none"}, "commands can be forged"),
        ({"attacker.owns": ["a", "b"]}, "tolerates 1 device"),
        ({"coding.kind": "keyed"}, "tolerates 1 device"),
        ({"estimator.trust": "a"}, "it trusts a"),
        ({"links.sensor.loss": 0.01}, "may lose or delay"),
        ({"response.trip": {"alarms": 2, "within": 5}}, "does not trip at the first"),
        ({"controller.pi": [{"kp": 0.5, "ki": 0.1}]}, "not a plain gain"),
        ({"plant.truth.Q": 0.02}, "not those of the model"),
        ({"safety.max": 1}, "reaches its limit"),
        ({"actuator.max": 0.5}, "clipped"),
    ],
)
def test_nothing_is_proved_outside_the_assumptions(changes, words):
    argument = argued(Case(STOLEN.replace(changes)), "argue")
    assert argument.basis is None and words in argument.reason


def test_no_lie_with_any_drops_takes_a_command_or_the_state_past_its_bound():
    experiment, draw, nearest = experiment_of(STOLEN), np.random.default_rng(0), 0
    most, bound = command_errors(experiment, ["a"]), bank_bound(Case(STOLEN))
    for drops in ([], ["b"], ["c"]):
        for slope in 10 ** draw.uniform(-2.5, -1, 3):
            attacks = [{"kind": "ramp", "slope": slope, "sensors": "a"}]
            attacks += [{"kind": "drop", "sensors": drops, "probability": 0.5}] * bool(drops)
            run = frames(STOLEN.replace({"attacks": attacks, "steps": 100}), range(8))
            going = ~np.logical_or.accumulate(
                run["halted"].reshape(len(run["x"]), -1) | np.zeros(8, bool)
            )
            errors = abs((run["xhat"] - run["x"]) @ experiment.model.L.T)[going]
            assert (errors <= most).all() and abs(run["x"][going]).max() <= 4 * bound.nearness
            nearest = max(nearest, (errors / most).max())
    assert nearest > 0.3


@pytest.mark.parametrize("seed", range(3))
def test_a_quiet_lie_moves_the_state_as_far_as_it_says(seed):
    model = experiment_of(random_scenario(seed)).model
    lies, moves = quiet_lies(model, [0], [], 12)
    residuals, states = responses(model, [0], 12)
    for state, lie in enumerate(lies):
        added = lie[:, 0]
        assert states[state] @ added == pytest.approx(moves[state])
        assert np.linalg.norm(residuals @ added, axis=1).max() == pytest.approx(1)


def test_a_bank_that_would_take_minutes_to_try_is_only_mentioned():
    sensors = [{"name": f"s{each}", "outputs": [each]} for each in range(10)]
    case = Case(Scenario(plant="grid-39", sensors=sensors))
    remedy, (sentence,) = bank_advice(case, ["s0"])
    assert remedy is None and "too large to try" in sentence
