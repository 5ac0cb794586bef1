"""With `keyed` on both links, does an alarm come before every breach?

python examples/campaigns/keyed_study.py [--out FOLDER] [--trials N] [--workers N] [PLANT ...]

One campaign a plant, with ten kinds of attack on each link, from faint to huge. It is written in
Python because the sizes follow each plant's noise. It prints each plant's totals, and under them
the attacks for which under 99% of the breaches had an earlier alarm.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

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


class Counts(NamedTuple):
    breaches: int
    earlier: int  # those with an alarm at an earlier step
    by_then: int  # at an earlier step or the same one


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
    for size in sizes:  # these attacks pile up, so their steps are a tenth of the size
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
) -> dict[str, Counts]:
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
    counts = breach_counts(result)
    return {cell["attack"]: counts[cell["cell"]] for cell in result.cells}


def breach_counts(result: launch.CampaignResult) -> list[Counts]:
    times = result.trials("cell", "breach_time", "detection_delay")
    breach, alarm = times["breach_time"], times["detection_delay"]  # NaN for "never"
    events = np.isfinite(breach), alarm < breach, alarm <= breach
    sums = (np.bincount(times["cell"][event], minlength=len(result.cells)) for event in events)
    return [Counts(*map(int, row)) for row in zip(*sums, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plants", nargs="*", help=f"omitted: all of {', '.join(PLANTS)}")
    parser.add_argument("--out", type=Path, default=Path("results/keyed-study"))
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if unknown := [plant for plant in options.plants if plant not in PLANTS]:
        parser.error(f"{unknown[0]} is not one of {', '.join(PLANTS)}")
    print(f"{'':40}  breaches   earlier   by then")
    for plant in options.plants or PLANTS:
        counts = study(plant, options.out / plant, options.trials, options.workers)
        breaching = sum(each.breaches > 0 for each in counts.values())
        total = Counts(*np.sum(list(counts.values()), axis=0))
        rows = {f"{plant}: {breaching} of {len(counts)} breach": total}
        rows |= {
            f"    {attack}": each
            for attack, each in counts.items()
            if each.earlier < 0.99 * each.breaches
        }
        for name, row in rows.items():
            print(f"{name:40}" + "".join(f"{count:10}" for count in row), flush=True)


if __name__ == "__main__":
    main()
