"""The verdict in words. It claims safety only as far as it was shown."""

import math
from collections.abc import Sequence

import numpy as np

from sigmaloop.analysis.harm import Harm
from sigmaloop.analysis.plant_time import steps_in_words
from sigmaloop.analysis.prose import percent
from sigmaloop.analysis.safety.breach import Breach
from sigmaloop.analysis.safety.case import Case
from sigmaloop.analysis.safety.judgement import Judgement
from sigmaloop.base.keystream import trial_keys
from sigmaloop.base.words import joined
from sigmaloop.plant.plant import Plant, origin_of
from sigmaloop.simulation.shutdown import UNPOWERED_STEPS, unpowered
from sigmaloop.theory.transient import transient

_PLACES = 21  # along the attack-free path, at which the plant is left with no input


def verdict_on(case: Case, judgement: Judgement, to_harden: Sequence[str] = ()) -> str:
    return _on_the_model(case, judgement, to_harden) + on_the_fit(case.scenario.plant)


def on_the_fit(plant: Plant) -> str:
    if not (identified := origin_of(plant).identified):
        return ""
    return (
        f" The model was identified from {identified.log}, and fits unseen data to "
        f"{identified.fit_in_words}. Nothing is proved from it."
    )


def _on_the_model(case: Case, judgement: Judgement, to_harden: Sequence[str]) -> str:
    if judgement.safe is None:
        return _not_shown_safe(f"{judgement.reason}. No attack that was tried passed a limit")
    if not judgement.safe:
        return f"UNSAFE: {judgement.reason}."
    title = "SAFE UP TO THE TRIP" if case.can_trip and not case.experiment.shutdown else "SAFE"
    sentences = [f"{title}: {judgement.reason}."]
    if case.experiment.estimator.devices and not (
        case.commands_bound and case.commands_bound.inside
    ):
        weakest = f", least of all that of {joined(to_harden)}" * bool(to_harden)
        sentences.append(f"That is if no {'other ' * bool(case.stolen)}key is stolen{weakest}.")
    if case.believed:
        sentences.append("That takes a plug-in's word that its code authenticates.")
    if case.can_trip:
        sentences.append(forced_shutdown(case))
    if share := float(np.isfinite(case.honest.idle[0].tripped_at).mean()):
        sentences.append(f"With no attack it trips in {percent(share)} of the runs.")
    return " ".join(sentences)


def untried(harm: Harm, exposed: str | None) -> tuple[bool | None, str, tuple[Breach, ...]]:
    """`exposed` is the reach's headline, if that formula shows an attack. It can clear no plant."""
    if not exposed:
        return None, _not_shown_safe("the trials were skipped"), ()
    steps, state = min((steps, state) for state, steps in enumerate(harm.steps_to_limit) if steps)
    down, up = harm.limits.room[:, state]
    attack = {"kind": "zero-alarm", "state": state, "direction": "up" if up <= down else "down"}
    limit = float((harm.limits.upper if up <= down else harm.limits.lower)[state])
    breach = Breach(
        "zero-alarm", math.nan, float(harm.reach[state] / min(down, up)), [attack],
        "forges every measurement", False, 0, math.nan, state, limit, limit, steps, passed=math.nan,
    )  # fmt: skip
    return False, f"UNSAFE: {exposed.partition(': ')[2]}", (breach,)


def _not_shown_safe(reason: str) -> str:
    return f"UNPROVEN: the plant is not shown safe, since {reason}."


def forced_shutdown(case: Case) -> str:
    forced = "An attacker can always force a shutdown"
    if shutdown := case.experiment.shutdown:
        lasts = steps_in_words(shutdown.steps, case.seconds)
        return f"{forced}; its limits hold for the {lasts} of response.shutdown."
    return f"{forced}. {_with_no_input(case)} Set response.shutdown to have yours judged."


def _with_no_input(case: Case) -> str:
    experiment = case.experiment
    if experiment.plant.dynamics.fmu:
        return "What the plant does then was not simulated."
    way = transient(experiment.model, experiment.plant.start, case.tried.steps)
    places = np.linspace(0, len(way.states) - 1, _PLACES, dtype=int)
    x, applied = (np.asfortranarray(each[places]) for each in (way.states, way.commands))
    keys = trial_keys(range(_PLACES))
    steps, states = unpowered(experiment, case.limits, keys, case.tried.steps - 1, x, applied)
    if not (passing := int(np.isfinite(steps).sum())):
        lasts = steps_in_words(UNPOWERED_STEPS, case.seconds)
        return f"With no input the plant then kept its limits for {lasts}, in {_PLACES} trials."
    typical = np.argsort(steps, kind="stable")[passing // 2]
    verb = "passes" if 2 * passing > _PLACES else "may pass"
    took = steps_in_words(int(steps[typical]), case.seconds)
    return f"With no input, {case.name(states[typical])} then {verb} its limit after about {took}."
