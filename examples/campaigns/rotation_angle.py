"""A campaign in Python: how far must a fixed Σ turn the outputs to expose a stealthy attack?

python examples/campaigns/rotation_angle.py [FOLDER [TRIALS]]
"""

import sys

import numpy as np

import launch
from sigmaloop import Scenario


def rotation(degrees: float) -> np.ndarray:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])


base = Scenario(
    plant={"name": "miao"},
    steps=250,
    detector={"false_alarm_rate": 0.001},
    attacks=[{"kind": "stealthy", "start": 50}],
)
result = launch.campaign(
    title="Detection against the angle of a fixed rotation",
    scenario=base,
    trials=int(sys.argv[2]) if len(sys.argv) > 2 else 2000,
    seed=4,
    window=100,
    set={"coding.kind": "fixed"},
    cases={"degrees": {angle: {"coding.matrix": rotation(angle)} for angle in (0, 2, 5, 15, 45)}},
    out=sys.argv[1] if len(sys.argv) > 1 else "results/rotation-angle",
)

# Every cell has the same seeds, so subtracting trial from trial takes the noise out.
uncoded = result.trials("damage", cell=0)["damage"]
for cell in result.cells:
    saved = uncoded - result.trials("damage", cell=cell["cell"])["damage"]
    print(
        f"{cell['degrees']:>3}°  detected in {cell['detection_probability']:6.1%} of trials "
        f"({cell['baseline_probability']:.1%} by chance), damage cut by {np.median(saved):.1f}"
    )
print(result.folder / "report.html")
