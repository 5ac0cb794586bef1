"""Check the reach of each set of devices with NumPy alone. docs/sensors.md gives the argument.

sigmaloop analyse vehicle --out out
python examples/check_certificates.py out/certificates.npz
"""

import sys

import numpy as np

proofs = np.load(sys.argv[1])
F, G, H, root = proofs["F"], proofs["G"], proofs["H"], np.linalg.cholesky(proofs["S"])
sound = True
for name, held, claimed, mu in zip(
    proofs["sensors"], proofs["held"], proofs["reach"], proofs["mu"], strict=True
):
    rows, error = np.eye(len(claimed), len(F)), 0.0
    for step in mu:  # from the last step back to the first
        nu = rows @ G - step  # it must leave out every output that the attacker holds
        error += np.linalg.norm(nu * held @ root, axis=1)
        rows = rows @ F + nu @ H
    size = np.linalg.norm(mu @ root, axis=2).sum(axis=0)
    reach = np.sqrt(proofs["threshold"]) * size
    holds = np.all(error <= 1e-6 * size + 1e-12 * size.max()) and np.allclose(reach, claimed)
    print(f"{name}: {reach.round(4)}", "holds" if holds else "DOES NOT HOLD")
    sound &= bool(holds)
sys.exit(not sound)
