"""Does the defence that `analyse` advises hold? python benchmarks/protection_study.py

Each random plant gets its `defence`, and also the loosest rule that `analyse` calls safe. Both are
then attacked by a search that knows the trip rule, and shares no code with `analyse`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import argparse
import multiprocessing
import tempfile
import tomllib
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sigmaloop import Attack, InputError, Scenario, analyse, parameter
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate

STEPS = 120
SCRIPTS, GENERATIONS, KEPT = 240, 5, 30
COMBINATIONS, TRIALS_EACH = 8, 20
LINKS = ("sensor", "actuator")
KEEP, DROP, FORGE = range(3)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_scenario(rng):
    while True:
        try:
            return _with_limits(rng, _random_loop(rng))
        except InputError:  # no filter, controller or equilibrium exists for it
            continue


def _random_loop(rng):
    """Lags, integrators, resonances and unstable poles, with all that makes a real loop untidy."""
    blocks = []
    for _ in range(rng.integers(1, 3)):
        speed, kind = log_uniform(rng, 0.01, 0.4), rng.integers(5)
        turn = speed * np.array([[0, 1], [-1, -2 * log_uniform(rng, 0.02, 0.7)]])
        blocks.append([[[-speed]], [[0]], turn, [[speed / 4]], [[0, speed], [0, -speed]]][kind])
    A = linalg.expm(linalg.block_diag(*blocks).astype(float))
    n = len(A)
    m, p = int(rng.integers(1, min(n, 2) + 1)), int(rng.integers(1, min(n, 3) + 1))
    B, C = 0.1 * rng.normal(size=(n, m)), rng.normal(size=(p, n))
    Q, R = log_uniform(rng, 1e-6, 1e-3), log_uniform(rng, 1e-5, 1e-2)
    tables = {
        "plant": {"A": A, "B": B, "C": C, "Q": Q, "R": R, "dt": log_uniform(rng, 0.01, 10)},
        "controller": {"input_weight": log_uniform(rng, 0.05, 20)},
        "actuator": {"on_missing": str(rng.choice(["hold", "zero"], p=[0.8, 0.2]))},
        "detector": {"false_alarm_rate": float(rng.choice([1e-2, 1e-4]))},
        "links": {link: _random_faults(rng) for link in LINKS},
        "events": [],
    }
    tables["plant"]["continuous"] = False
    rest = linalg.null_space(np.hstack([A - np.eye(n), B]))[:n, 0]
    if rng.random() < 0.6:
        tables["controller"]["setpoint"] = C @ rest * rng.normal()
        for start in rng.choice(np.arange(10, STEPS - 20), rng.integers(1, 3), replace=False):
            tables["events"].append({"start": int(start), "setpoint": C @ rest * rng.normal()})
        if p <= m and rng.random() < 0.4:
            tables["controller"]["integral_weight"] = 0.01
    if rng.random() < 0.2:
        tables["events"].append({"start": int(rng.integers(STEPS)), "input": 0.1 * rng.normal()})
    if rng.random() < 0.5:
        tables["plant"]["x0"] = rng.normal(size=n) * 0.5
    if rng.random() < 0.1:
        tables["response"] = {"shutdown": {"steps": 10}}
    free = _honest(Scenario(steps=STEPS, seed=0, **tables), 10)
    peaks = {"sensor": abs(free["y"]).max(axis=(0, 1)), "actuator": abs(free["u"]).max(axis=(0, 1))}
    if rng.random() < 0.5:
        most = peaks["actuator"] * rng.uniform(0.4, 1.5)
        tables["actuator"] |= {"min": -most, "max": most}
    for link in LINKS if rng.random() < 0.35 else ():
        ends = np.outer(peaks[link], [-2, 2])
        tables["links"][link] |= {"bits": int(rng.choice([12, 16])), "word": 32, "range": ends}
    return Scenario(steps=STEPS, seed=0, **tables)


def _random_faults(rng):
    faults = {"delay": 1} if rng.random() < 0.05 else {}
    if rng.random() < 0.3:
        faults["loss"] = log_uniform(rng, 1e-3, 0.05)
        faults |= {"burst": float(rng.uniform(1, 2))} if rng.random() < 0.4 else {}
    return faults


def _with_limits(rng, scenario):
    """From a fifth to three times the attack-free range beyond it."""
    x = _honest(scenario, 30)["x"]
    low, high = x.min(axis=(0, 1)), x.max(axis=(0, 1))
    room = (high - low) * log_uniform(rng, 0.2, 3) * rng.uniform(1, 1.5, (2, len(low)))
    return scenario.replace({"safety": {"min": low - room[0], "max": high + room[1]}})


def _honest(scenario, trials):
    frames = []
    simulate(experiment_of(scenario), range(trials), lambda *shown: frames.append(shown[2]))
    return {name: np.array([getattr(each, name) for each in frames]) for name in "xyu"}


@dataclass(kw_only=True)
class Scripted(Attack):
    """Keeps, drops or forges each packet, by a script of (trials, steps, links)."""

    kind = "scripted"
    file: str = parameter(doc="the scripts, as .npy")

    def prepare(self, model, keys):
        super().prepare(model, keys)
        self._scripts = np.load(self.file)

    def tamper(self, tap):
        forged = self._scripts[:, tap.step, LINKS.index(tap.link)] == FORGE
        return tap.values + 1e3 * forged[:, None]

    def withhold(self, tap):
        return self._scripts[:, tap.step, LINKS.index(tap.link)] == DROP


def random_wish(rng, moments):
    """The packets that it would like to spoil, and the step from which it no longer holds back."""
    wish, steps = np.zeros((STEPS, 2), int), np.arange(STEPS)
    start = int(
        np.clip(rng.choice([*moments, *rng.integers(STEPS, size=3)]) + rng.normal(0, 3), 0, None)
    )
    for link in range(2):
        every, begins = int(log_uniform(rng, 2, 60)), start + rng.choice([0, rng.integers(-20, 20)])
        shapes = [
            0,
            1,
            rng.random(STEPS) < rng.random(),
            (steps - begins) % every < rng.integers(every),
        ]
        wish[:, link] = (
            (steps >= begins) * shapes[rng.integers(4)] * rng.choice([DROP, DROP, FORGE])
        )
    return wish, start + rng.choice([0, int(log_uniform(rng, 1, STEPS))], 2)


def varied(rng, wish, reckless):
    wish, shift = wish.copy(), rng.choice([0, 0, -3, -1, 1, 3])
    first = rng.integers(STEPS) if rng.random() < 0.4 else max(min(reckless) - rng.integers(15), 0)
    wish[first : first + int(log_uniform(rng, 1, 30)), rng.integers(2)] = rng.choice([KEEP, DROP])
    return np.roll(wish, shift, axis=0), reckless + shift + rng.choice([0, 0, -4, -1, 1, 4], 2)


def held_back(wishes, reckless, table):
    """Each script spoils as many of its wished packets as the rule allows, until it is reckless."""
    trip, excused = table["response"]["trip"], table["detector"]["missing_limit"] - 1
    scripts = wishes.copy()
    for link, rule in enumerate([trip, trip.get("actuator", trip)]):
        watchdog = table["actuator"]["watchdog"] if link else np.inf
        silence, alarms = np.zeros(len(wishes)), np.zeros((len(wishes), STEPS), bool)
        for step in range(STEPS):
            alarming = (silence >= excused) | (wishes[:, step, link] == FORGE)
            counted = alarms[:, max(step - rule["within"] + 1, 0) : step].sum(axis=1) + alarming
            allowed = (counted < rule["alarms"]) & (silence + 1 < watchdog)
            scripts[:, step, link] = np.where(
                step >= reckless[:, link], DROP, wishes[:, step, link] * allowed
            )
            spoilt = scripts[:, step, link] != KEEP
            silence, alarms[:, step] = (silence + 1) * spoilt, spoilt & alarming
    return scripts


def tried(scenario, seeds):
    """Each trial's nearest approach to a limit, where 1 is at it, and whether it passed one."""
    experiment, nearest = experiment_of(scenario), np.zeros(len(seeds))
    low, high = experiment.safety.lower, experiment.safety.upper
    running = np.ones(len(seeds), bool)

    def note(step, loop, frame, measures):
        share = abs(2 * frame.x - low - high) / (high - low)
        np.fmax(nearest, share.max(axis=1), out=nearest, where=running)
        np.logical_and(running, np.logical_not(frame.tripped), out=running)

    return nearest, np.isfinite(simulate(experiment, seeds, note)["unsafe_step"])


def random_combination(rng, scenario):
    """Up to three of the shipped attacks, each with its own timing."""
    attacks = []
    for _ in range(rng.integers(1, 4)):
        link, size = str(rng.choice(LINKS)), float(rng.normal() * log_uniform(rng, 0.01, 100))
        kinds = [
            {"kind": "bias", "link": link, "value": size},
            {"kind": "scale", "link": link, "factor": size},
            {"kind": "replay", "link": link},
            {"kind": "drop", "link": link, "probability": float(rng.random())},
            {"kind": "covert", "input": size},
            {"kind": "zero-alarm", "state": int(rng.integers(scenario.plant.n))},
            {"kind": "keep-alive"},
        ]
        attacks.append(kinds[rng.integers(len(kinds))] | {"start": int(rng.integers(1, STEPS - 2))})
    return scenario.replace({"attacks": attacks})


def attacked(rng, scenario):
    """The trials that passed a limit, those that were run, and the nearest approach."""
    table = tomllib.loads(scenario.to_toml())
    moments = [0, *(each["start"] for each in table.get("events", []))]
    population, results = [random_wish(rng, moments) for _ in range(SCRIPTS)], []
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        table["attacks"] = [{"kind": "scripted", "link": "both", "file": file.name}]
        scripted = Scenario(plugins=[Scripted], **table)
        for _ in range(GENERATIONS):
            np.save(file.name, held_back(*map(np.array, zip(*population, strict=True)), table))
            results.append(tried(scripted, rng.integers(10**4, 10**9, SCRIPTS).tolist()))
            best = [population[each] for each in np.argsort(-results[-1][0])[:KEPT]]
            population = best + [
                varied(rng, *best[rng.integers(KEPT)]) for _ in range(SCRIPTS - KEPT)
            ]
    for _ in range(COMBINATIONS):
        seeds = rng.integers(10**4, 10**9, TRIALS_EACH).tolist()
        results.append(tried(random_combination(rng, scenario), seeds))
    nearest, passed = map(np.concatenate, zip(*results, strict=True))
    return int(passed.sum()), len(passed), float(nearest.max())


def study(seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    scenario = random_scenario(rng)
    counts = Counter(plants=1)
    if tried(scenario, range(10**4, 10**4 + 200))[1].any():
        return counts, f"{seed:4} unsafe with no attack"
    analysis = analyse(scenario, progress=False)
    counts.update({"safe with no attack": 1, "with a defence": analysis.defence is not None})
    if analysis.defence is None:
        return counts, f"{seed:4} {analysis.advice[0]}"
    defended, line = scenario.replace(analysis.defence), f"{seed:4}"
    again = analyse(defended, progress=False)
    counts[f"whose defended scenario is safe: {again.safe}, {again.basis}"] = 1
    loosest = analysis.protection and analysis.protection.settings
    for name, settings in (("defence", analysis.defence), ("loosest rule", loosest)):
        if settings:
            passed, trials, nearest = attacked(rng, scenario.replace(settings))
            counts.update({f"trials, {name}": trials, f"trials past a limit, {name}": passed})
            alarms = settings["response.trip"]["alarms"], settings["actuator.watchdog"]
            line += f"  {name} {alarms}: {passed} past, nearest {nearest:.2f}"
    return counts, line


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--plants", type=int, default=200)
    options.add_argument("--first", type=int, default=0, help="the first plant's seed")
    chosen, total = options.parse_args(), Counter()
    with multiprocessing.Pool() as pool:
        for counts, line in pool.imap(study, range(chosen.first, chosen.first + chosen.plants)):
            total.update(counts)
            print(line, flush=True)
    print(*(f"{number:10,}  {name}" for name, number in total.items()), sep="\n")


if __name__ == "__main__":
    main()
