"""With `keyed` on both links, does an alarm come before every breach?

python examples/campaigns/keyed_study.py [FOLDER [TRIALS [WORKERS]]]

One campaign a plant, with every kind of attack on each link, from faint to huge. It is written in
Python because the sizes follow each plant's noise.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import launch
from sigmaloop import InputError, Scenario

Table = dict[str, Any]

BUILT_IN = (
    "miao", "mo-sinopoli", "quadruple-tank", "quadruple-tank-nmp", "batch-reactor",
    "cart-pendulum", "grid-39",
)  # fmt: skip
PLANTS: dict[str, Table] = {name: {"name": name} for name in BUILT_IN} | {
    "single-output": {"A": [[0.8, 0], [0.5, 1]], "B": [[1], [0.5]], "C": [[0, 1]]},
    "identity": {"A": np.eye(2), "B": np.eye(2), "C": np.eye(2)},
}
SIZES = (0.3, 1, 2, 3, 5, 10, 30, 1000)  # in deviations of the residual, or of the command
START = 50


def defended(plant: str) -> Scenario:
    return Scenario(
        plant=PLANTS[plant],
        steps=START + 200,
        coding={"kind": "keyed", "actuator": {"kind": "keyed"}},
        detector={"false_alarm_rate": 1e-4},
    )


def noise_of(base: Scenario) -> dict[str, float]:
    """Each link's root-mean-square channel in a run with no attack, to two digits."""
    with tempfile.TemporaryDirectory() as folder:
        quiet = base.replace({"steps": 1000})
        trace = launch.run(quiet, Path(folder) / "run", engine="local", seed=0).trace

    def size(prefix: str) -> float:
        columns = [trace[name] for name in trace if name.startswith(prefix)]
        return float(f"{np.sqrt(np.mean(np.square(columns))):.2g}")

    return {"sensor": size("z_"), "actuator": size("u_")}


def attacks_on(base: Scenario, sizes: tuple[float, ...]) -> dict[str, Table]:
    noise, attacks = noise_of(base), {}
    for link, width in (("sensor", len(base.plant.C)), ("actuator", base.plant.B.shape[1])):
        on_link: dict[str, Table] = {
            "replay": {"kind": "replay"},
            "blanking": {"kind": "scale", "factor": 0},
            "drop all": {"kind": "drop"},
            "drop 5%": {"kind": "drop", "probability": 0.05},
        }
        for size in sizes:
            value = size * noise[link]
            on_link |= {
                f"bias {size}": {"kind": "bias", "value": value},
                f"ramp {size}": {"kind": "ramp", "slope": value / 30},
                f"pulse {size}": {"kind": "sequence", "values": [[value] * width]},
                # The mask is 30 times the signal or more, and it is scaled too.
                f"scale {size}": {"kind": "scale", "factor": 1 + size / 100},
            }
        attacks |= {f"{link} {name}": keys | {"link": link} for name, keys in on_link.items()}
    attacks["sensor innovation"] = {"kind": "innovation"}
    # A Σ that changes at every step leaves a learner nothing, so one size of each is enough.
    for learner in ("bilinear", "likelihood", "control-leak"):
        keys = {"kind": "stealthy", "bound": noise["sensor"], "learner": learner}
        attacks[f"sensor stealthy, {learner}"] = keys
    for size in sizes:
        bound = size / 10 * noise["sensor"]
        attacks[f"sensor stealthy {size}"] = {"kind": "stealthy", "bound": bound}
        attacks[f"actuator zero-dynamics {size}"] = {"kind": "zero-dynamics", "bound": bound}
        attacks[f"both covert {size}"] = {"kind": "covert", "input": size / 10 * noise["actuator"]}
    cases = {name: {"attacks": [keys | {"start": START}]} for name, keys in attacks.items()}
    return {name: case for name, case in cases.items() if applies(base, case)}


def applies(base: Scenario, case: Table) -> bool:
    """Only a plant with a zero can suffer the zero-dynamics attack."""
    if case["attacks"][0]["kind"] == "zero-dynamics":
        try:
            base.replace(case)
        except InputError:
            return False
    return True


def study(
    plant: str, out: Path, trials: int, workers: int | None, sizes: tuple[float, ...] = SIZES
) -> dict[str, tuple[int, int, int]]:
    """For each attack: breaches, those with an alarm at an earlier step, and those with one by then."""
    base = defended(plant)
    result = launch.campaign(
        title=f"The keyed code on both links of {plant}",
        scenario=base,
        trials=trials,
        seed=5,
        cases={"attack": attacks_on(base, sizes)},
        out=out,
        workers=workers,
    )
    counts = {}
    for cell in result.cells:
        times = result.trials("breach_time", "detection_delay", cell=cell["cell"])
        breach, alarm = times["breach_time"], times["detection_delay"]  # NaN for "never"
        events = np.isfinite(breach), alarm < breach, alarm <= breach
        breaches, earlier, by_then = (int(event.sum()) for event in events)
        counts[cell["attack"]] = breaches, earlier, by_then
    return counts


def main(folder: str = "results/keyed-study", trials: str = "1000", workers: str = "0") -> None:
    for plant in PLANTS:
        counts = study(plant, Path(folder) / plant, int(trials), int(workers) or None)
        breaches, earlier, by_then = np.sum(list(counts.values()), axis=0)
        print(
            f"{plant}: {len(counts)} attacks, {breaches} breaches, alarm earlier in {earlier}, "
            f"by the same step in {by_then}"
        )
        for attack, (breaches, earlier, by_then) in counts.items():
            if earlier < 0.99 * breaches:
                print(f"    {attack:34}{breaches:7}{earlier:7}{by_then:7}")


if __name__ == "__main__":
    main(*sys.argv[1:])
