from pathlib import Path

import numpy as np
import pytest
from scipy import io, signal

PLANTS = Path(__file__).resolve().parents[3] / "shared" / "plants"
SLICOT = {
    "pendula": ("slicot_BD012053.dat", 6, 3, None),
    "satellite": ("slicot_BD02106.dat", 4, 2, np.eye(4)),
    "boiler": ("slicot_BD01108.dat", 9, 3, np.eye(9)[[5, 8]]),
    "boeing": ("slicot_BD01109.dat", 55, 2, None),
}


def read(name):
    if name == "building":
        file = io.loadmat(PLANTS / "building.mat")
        return file["A"].toarray(), file["B"].astype(float), file["C"].astype(float)
    if name == "modelica":
        packed = io.loadmat(PLANTS / "modelica_dss_v4.mat")["ABCD"]
        return packed[:3, :3], packed[:3, 3:], packed[3:, :3]
    if name == "mpc":
        struct = io.loadmat(PLANTS / "mpc_workspace_struct.mat", simplify_cells=True)["mMPC"]
        return tuple(np.array(struct[key], float) for key in "ABC")
    file, n, m, C = SLICOT[name]
    numbers = np.array((PLANTS / file).read_text().upper().replace("D", "E").split(), float)
    A, B, rest = np.split(numbers, [n * n, n * n + n * m])
    return A.reshape(n, n), B.reshape(n, m), rest.reshape(-1, n) if C is None else C


def load(name, dt=None):
    A, B, C = read(name)
    if dt is not None:
        A, B, *_ = signal.cont2discrete((A, B, C, 0), dt)
    return A, B, C


@pytest.fixture
def published():
    """A, B and C of a published plant by name, sampled every `dt` if it is continuous."""
    if not PLANTS.is_dir():
        pytest.skip("the published plants are not beside the repository")
    return load
