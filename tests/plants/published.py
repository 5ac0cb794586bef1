"""Other people's plants, as [plant] tables. They are not part of the repository."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[3] / "shared" / "plants"


def slicot(name, n, m, *, p=0, measured=None, **keys):
    """A, B and (unless it only picks states) C, row by row with Fortran exponents."""
    words = (FOLDER / f"slicot_{name}.dat").read_text().upper().replace("D", "E").split()
    A, B, C = np.split(np.array(words, float), [n * n, n * n + n * m])
    C = C.reshape(p, n) if p else np.eye(n)[measured]
    return {"A": A.reshape(n, n), "B": B.reshape(n, m), "C": C, **keys}


TABLES = {
    "building": lambda: {"file": FOLDER / "building.mat", "continuous": True, "dt": 0.01},
    "mpc": lambda: {"file": FOLDER / "mpc_workspace_struct.mat", "system": "mMPC"},
    "modelica": lambda: {"file": FOLDER / "modelica_dss_v4.mat"},
    "pendula": lambda: slicot("BD012053", 6, 3, p=3, continuous=True, dt=0.02),
    "satellite": lambda: slicot("BD02106", 4, 2, measured=[0, 1, 2, 3]),
    "boiler": lambda: slicot("BD01108", 9, 3, measured=[5, 8], continuous=True, dt=1.0),
    "boeing": lambda: slicot("BD01109", 55, 2, p=2, continuous=True, dt=0.01),
}
