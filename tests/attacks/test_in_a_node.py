import pickle
import subprocess
import sys

from sigmaloop.scenario.scenario import experiment_of
from tests.support import paper_scenario

SCRIPT = """
import pickle, sys
from sigmaloop.simulation.batch import simulate
for experiment in pickle.load(sys.stdin.buffer):
    simulate(experiment, [0])
assert "scipy" not in sys.modules
"""


def test_once_settled_no_attack_or_detector_needs_scipy():
    kinds = ["bias", "ramp", "scale", "replay", "innovation", "zero-dynamics", "stealthy", "drop"]
    tank = paper_scenario(
        plant="quadruple-tank-nmp",
        steps=10,
        attacks=[{"kind": kind, "start": 5} for kind in kinds],
        detector={"kind": "cusum", "also": [{"kind": "windowed"}, {"kind": "two-sided"}]},
    )
    vehicle = paper_scenario(
        plant="mo-sinopoli", steps=10, attacks=[{"kind": "stealthy", "channels": [1]}]
    )
    experiments = pickle.dumps([experiment_of(tank), experiment_of(vehicle)])
    subprocess.run([sys.executable, "-c", SCRIPT], input=experiments, check=True)
