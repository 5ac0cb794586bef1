"""What the tests of campaigns and of their reports share."""

import csv

import tomli_w

BASE = {
    "steps": 60,
    "plant": {"name": "miao"},
    "coding": {"kind": "givens"},
    "attacks": [{"kind": "stealthy", "start": 20}],
}

PLUGIN = '''
import os, pathlib, time
from dataclasses import dataclass
from sigmaloop import Attack, parameter

@dataclass(kw_only=True)
class Fussy(Attack):
    """Adds 1, but raises if any trial's first reading is past `limit`."""
    kind = "fussy"
    limit: float = parameter(1e9, doc="")

    def listen(self, tap):
        if tap.step == 0 and tap.link == "sensor" and (tap.values[:, 0] > self.limit).any():
            print("a plug-in may print")
            raise ValueError('=1+1, "too\\nlarge" <b>')

    def tamper(self, tap):
        return tap.values + 1

@dataclass(kw_only=True)
class Gated(Attack):
    """Adds 1. Notes each block that it begins in `folder`, and waits there until `open` exists."""
    kind = "gated"
    folder: str = parameter("", doc="")
    waits: bool = parameter(False, doc="")

    def prepare(self, model, keys):
        super().prepare(model, keys)
        folder = pathlib.Path(self.folder)
        (folder / f"{'waiting' if self.waits else 'begun'}-{os.getpid()}-{time.time_ns()}").touch()
        deadline = time.monotonic() + 120
        while self.waits and not (folder / "open").exists() and time.monotonic() < deadline:
            time.sleep(0.02)

    def tamper(self, tap):
        return tap.values + 1

@dataclass(kw_only=True)
class Fatal(Attack):
    """Takes its process with it."""
    kind = "fatal"

    def tamper(self, tap):
        os._exit(9)
'''


def write_campaign(folder, base=BASE, **keys):
    (folder / "base.toml").write_text(tomli_w.dumps(base))
    table = {"scenario": "base.toml", "trials": 8, "seed": 7, **keys}
    (folder / "campaign.toml").write_text(tomli_w.dumps(table))
    return folder / "campaign.toml"


def write_plugin(folder):
    (folder / "plugin.py").write_text(PLUGIN)
    return folder / "plugin.py"


def gated_campaign(folder):
    """Four cells. The first two finish at once, and the others wait until the gate is opened."""
    gate = folder / "gate"
    gate.mkdir()
    base = BASE | {"attacks": [{"kind": "gated", "folder": str(gate), "start": 20}]}
    sweep = {"attacks.0.waits": [False, True], "coding.period": [1, 5]}
    return write_campaign(folder, base, sweep=sweep), write_plugin(folder), gate


def waiting_workers(gate):
    return {int(path.name.split("-")[1]) for path in gate.glob("waiting-*")}


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}
