"""A copy of the repository as a user would have it, and Compose v2 to run it with."""

import contextlib
import importlib.util
import json
import os
import secrets
import shutil
import subprocess
import urllib.request
from pathlib import Path

from tests.compose.stand_in import REPOSITORY
from tests.hand_launch.testbed import free_ports
from tests.support import wait_until

# Neither root nor the usual 1000, so that results cannot be the user's by luck.
USER = (4321, 4322) if os.geteuid() == 0 else (os.getuid(), os.getgid())
PATIENCE = 300  # seconds

_CLONED = ("sigmaloop", "protocol", "nodes", "launch", "examples")
_CLONED_FILES = (
    "Dockerfile", "docker-compose.yml", ".dockerignore", "pyproject.toml", "constraints.txt",
    "README.md", "Makefile",
)  # fmt: skip


def compose_program():
    """The binary inside compose-go, whose own wrapper drops the exit status."""
    if package := importlib.util.find_spec("compose"):
        binary = Path(package.origin).with_name("docker-compose")
        return binary if binary.exists() else None
    return None


def obstacle():
    if not shutil.which("docker"):
        return "docker is not installed"
    with contextlib.suppress(subprocess.TimeoutExpired):
        if subprocess.run(["docker", "info"], capture_output=True, timeout=60).returncode == 0:
            return None if compose_program() else "compose-go is not installed"
    return "no Docker engine answers"


def docker(*arguments, check=True):
    return _run(["docker", *arguments], check=check)


class Project:
    def __init__(self, folder, base_image):
        self.folder, self.name = folder, f"sigmaloop-test-{secrets.token_hex(4)}"
        self.image, self.port = f"{self.name}-testbed", free_ports(1)[0]
        self.results = folder / "results"
        self._environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("COMPOSE_", "SIGMALOOP_"))
        } | {"SIGMALOOP_BASE_IMAGE": base_image, "SIGMALOOP_PORT": str(self.port)}
        for name in _CLONED:
            shutil.copytree(REPOSITORY / name, folder / name)
        for name in _CLONED_FILES:
            shutil.copy(REPOSITORY / name, folder)
        folder.chmod(0o755)
        for path in (folder, *folder.rglob("*")):
            os.chown(path, *USER)

    def compose(self, *arguments, scenario=None, keys="", check=True):
        chosen = {"SIGMALOOP_SCENARIO": str(scenario or ""), "SIGMALOOP_SET": keys}
        chosen = {name: value for name, value in chosen.items() if value}
        line = [compose_program(), "--project-name", self.name, *arguments]
        return _run(line, check=check, cwd=self.folder, env=self._environment | chosen)

    def up(self, scenario=None, keys=""):
        """Returns the folder of the run that this starts."""
        before = self.runs()
        self.compose("up", "--detach", scenario=scenario, keys=keys)
        (folder,) = self.wait_until(lambda: self.runs() - before)
        return folder

    def make_compose(self, scenario):
        """Returns the folder of the run that this starts."""
        before, program = self.runs(), f"{compose_program()} --project-name {self.name}"
        line = ["make", "compose", f"SCENARIO={scenario}", f"COMPOSE={program}", "UP=--detach"]
        _run(line, check=True, cwd=self.folder, env=self._environment)
        (folder,) = self.wait_until(lambda: self.runs() - before)
        return folder

    def runs(self):
        return set(self.results.glob("run-*"))

    def finished(self, folder):
        """The run's summary, once it is the last and has its report."""
        self.wait_until(lambda: (folder / "report.html").exists())
        return summary_of(folder)

    def wait_until(self, condition):
        try:
            return wait_until(condition, PATIENCE)
        except AssertionError as error:
            error.add_note(self.compose("logs", check=False).stdout)
            raise

    def container(self, service):
        return f"{self.name}-{service}-1"

    def inspect(self, service):
        return json.loads(docker("inspect", self.container(service)).stdout)[0]

    def python(self, service, program, *arguments):
        """What a program prints, as JSON, when run inside a service's container."""
        line = ["exec", self.container(service), "python", "-c", program, *arguments]
        return json.loads(docker(*line).stdout)

    def page(self, path="/"):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{self.port}{path}", timeout=60) as answer:
            return answer.read().decode()

    def bundle(self, role):
        line = ["run", "--rm", "--network=none", "-v", f"{self.name}_{role}:/bundles/{role}:ro"]
        return json.loads(docker(*line, self.image, "cat", f"/bundles/{role}/bundle.json").stdout)

    def remove(self):
        self.compose("--profile=device", "down", "--volumes", "--remove-orphans", check=False)
        docker("image", "rm", self.image, f"{self.name}-rig", check=False)


def summary_of(folder):
    with contextlib.suppress(FileNotFoundError):
        return json.loads((folder / "summary.json").read_text())
    return {}


def _run(line, *, check, **options):
    __tracebackhide__ = True  # or pytest would print the whole environment
    done = subprocess.run(
        list(map(str, line)), capture_output=True, text=True, timeout=1200, **options
    )
    assert not (check and done.returncode), done.stdout[-3000:] + done.stderr[-3000:]
    return done
