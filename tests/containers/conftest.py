import os
from collections.abc import Iterator

import pytest

from cfemu.deployment.client import CpuClient
from tests.containers.base_image import NoBaseImageError
from tests.containers.compose import Project, compose_command, compose_project


@pytest.fixture(scope="module")
def project() -> Iterator[Project]:
    """After `docker compose up`, and nothing else."""
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    try:
        with compose_project(compose_command() or give_up("needs Docker with Compose")) as project:
            project.compose(*project.up_and_wait)
            yield project
    except NoBaseImageError as error:
        give_up(str(error))


@pytest.fixture
def cpu(project: Project) -> Iterator[CpuClient]:
    """A client without a token, as on the user's own machine."""
    with CpuClient(project.url) as client:
        yield client
