"""Starting the process that loads an FMU, asking it things, and saying how it failed."""

import base64
import shutil
import signal
import tempfile
import weakref
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sigmaloop.base.child import Child, Died
from sigmaloop.base.errors import RunError
from sigmaloop.spec.component import Plugin

_TO_FINISH = 2  # seconds


class FmuProcess:
    """The process ends with this object, and by itself if ours is killed."""

    def __init__(self, file: Plugin) -> None:
        if find_spec("fmpy") is None:
            raise RunError(f"{file.name} needs FMPy; run pip install 'sigmaloop[fmu]'.")
        self._name, folder = file.name, Path(tempfile.mkdtemp(prefix="sigmaloop-fmu-"))
        (folder / "model.fmu").write_bytes(base64.b64decode(file.source))
        self._child = Child("sigmaloop.plant.fmu.host", str(folder))
        self.close = weakref.finalize(self, _end, self._child, folder)

    def ask(self, method: str, *arguments: object, when: str = "as it started") -> Any:
        """The methods are those of `host.Host`."""
        self._child.send((method, arguments))
        try:
            return self._child.receive()
        except Died:
            raise RunError(f"{self._name} {_death(self._child.process.wait(), when)}.") from None
        except RunError as refusal:
            self._child.stop()  # after an error the standard allows no `terminate`
            self.close()
            stepped = method in ("step", "respond")
            raise RunError(f"{self._name} {refusal}{f' {when}' * stepped}.") from None


def _death(status: int, when: str) -> str:
    if status == -signal.SIGALRM:
        return f"hung {when}, and was stopped; if its steps are only slow, raise plant.timeout"
    how = signal.Signals(-status).name if status < 0 else f"exit status {status}"
    return f"crashed {when} ({how})"


def _end(child: Child, folder: Path) -> None:
    if child.process.poll() is None:
        child.send(("finish", ()))
    child.stop(_TO_FINISH)
    shutil.rmtree(folder, ignore_errors=True)
