"""Starting the process that loads an FMU, asking it things, and saying how it failed."""

import base64
import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import weakref
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sigmaloop.base.errors import RunError
from sigmaloop.spec.component import Plugin

_PACKAGES = Path(__file__).resolve().parents[3]


class FmuProcess:
    """The process ends with this object, and by itself if ours is killed."""

    def __init__(self, file: Plugin) -> None:
        if find_spec("fmpy") is None:
            raise RunError(f"{file.name} needs FMPy; run pip install 'sigmaloop[fmu]'.")
        self._name, folder = file.name, Path(tempfile.mkdtemp(prefix="sigmaloop-fmu-"))
        (folder / "model.fmu").write_bytes(base64.b64decode(file.source))
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(_PACKAGES)]))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sigmaloop.plant.fmu.host", str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path},
            process_group=0,  # Ctrl-C is for us
        )
        self.close = weakref.finalize(self, _end, self._process, folder)

    def ask(self, method: str, *arguments: object, when: str = "as it started") -> Any:
        """The methods are those of `host.Host`."""
        process = self._process
        assert process.stdin and process.stdout
        try:
            pickle.dump((method, arguments), process.stdin)
            process.stdin.flush()
            done, answer = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise RunError(f"{self._name} {_death(process.wait(), when)}.") from None
        if not done:
            self.close()
            raise RunError(f"{self._name} {answer}{f' {when}' * (method == 'step')}.")
        return answer


def _death(status: int, when: str) -> str:
    if status == -signal.SIGALRM:
        return f"hung {when}, and was stopped; if its steps are only slow, raise plant.timeout"
    how = signal.Signals(-status).name if status < 0 else f"exit status {status}"
    return f"crashed {when} ({how})"


def _end(process: "subprocess.Popen[bytes]", folder: Path) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            assert pipe
            pipe.close()
    shutil.rmtree(folder, ignore_errors=True)
