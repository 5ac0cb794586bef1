"""A stand-in for the official Python image, for machines that reach no image registry.

It is Debian's Python with `pip` pointed at wheels inside the image, so the Dockerfile builds on it
unchanged and offline. Making it takes minutes, so it is kept as an image named for its ingredients.
"""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

REPOSITORY = Path(__file__).parents[2]

# The host's choice of BLAS kernels, which must match for traces to agree in every bit.
_BLAS = [f"{name}={value}" for name, value in os.environ.items() if name.startswith("OPENBLAS_")]
_SETTINGS = ["PATH=/usr/local/bin:/usr/sbin:/usr/bin", "LANG=C.UTF-8", *sorted(_BLAS)]


def image_name():
    recipe = [*_requirements(), *_SETTINGS, (REPOSITORY / "constraints.txt").read_text()]
    return f"sigmaloop-stand-in:{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"


def exists(image):
    return (
        subprocess.run(["docker", "image", "inspect", image], capture_output=True).returncode == 0
    )


def obstacle():
    """Why the stand-in cannot be had here, or None."""
    if exists(image_name()) or (shutil.which("debootstrap") and os.geteuid() == 0):
        return None
    return "making a base image needs root and debootstrap; or name one in SIGMALOOP_BASE_IMAGE"


def base_image():
    image = image_name()
    if not exists(image):
        with tempfile.TemporaryDirectory() as folder:
            root = Path(folder) / "root"
            _output("cp", "--archive", _debian(), root)
            _add_pip_and_wheels(root)
            _output("tar", "-C", root, "-cf", archive := Path(folder) / "root.tar", ".")
            _output("docker", "import", *(f"--change=ENV {s}" for s in _SETTINGS), archive, image)
    return image


def _debian():
    """The host's release from the host's mirror, cached apart since new pins do not change it."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sigmaloop-tests"
    if not (root := cache / release).exists():
        sources = _output("apt-get", "indextargets", "--format", "$(CODENAME) $(REPO_URI)")
        mirrors = [line.split()[1] for line in sources.splitlines() if line.split()[0] == release]
        cache.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=cache))
        draft.chmod(0o755)
        options = ["--variant=minbase", "--include=python3,python3-venv"]
        _output("debootstrap", *options, release, draft, *mirrors[:1])
        shutil.rmtree(draft / "var/cache/apt/archives")
        draft.rename(root)
    return root


def _add_pip_and_wheels(root):
    _output("chroot", root, "/usr/bin/python3", "-m", "venv", "/usr/local")
    version = _output("chroot", root, "/usr/bin/python3", "--version").split()[1]
    _output(
        sys.executable, "-m", "pip", "download", "--only-binary=:all:", "--python-version", version,
        "--dest", root / "wheels", "-c", REPOSITORY / "constraints.txt", *_requirements(),
    )  # fmt: skip
    (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")


def _requirements():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())
    return [
        *project["build-system"]["requires"],
        *project["project"]["dependencies"],
        *project["project"]["optional-dependencies"]["matlab"],
        *project["project"]["optional-dependencies"]["modbus"],
    ]


def _output(*line):
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


if __name__ == "__main__":  # CI makes it early, while a core is idle
    from tests.compose import project

    if not (os.environ.get("SIGMALOOP_BASE_IMAGE") or project.obstacle() or obstacle()):
        print(base_image())
