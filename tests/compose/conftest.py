import os

import pytest

from tests.compose import project as projects
from tests.compose import stand_in


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    """One for all the tests, so that the first `up` builds the image and the others reuse it."""
    base = os.environ.get("SIGMALOOP_BASE_IMAGE")
    if reason := projects.obstacle() or (not base and stand_in.obstacle()):
        pytest.skip(reason)
    project = projects.Project(tmp_path_factory.mktemp("clone"), base or stand_in.base_image())
    # Keys that a user has left lying about, which must not get into the image.
    for folder in ("bundles/plant", "launch/plant"):
        (project.folder / folder).mkdir(parents=True)
        (project.folder / folder / "bundle.json").write_text("{}")
    yield project
    project.remove()


@pytest.fixture
def project(clone):
    yield clone
    clone.compose("down")
