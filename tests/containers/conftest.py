import os
from collections.abc import Iterator

import pytest

from cfemu.deployment.client import CpuClient
from tests.containers.compose import Project, compose_command, compose_project


@pytest.fixture(scope="module")
def project() -> Iterator[Project]:
    """After `docker compose up`, and nothing else."""
    command = compose_command()
    if command is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Docker with Compose")
    with compose_project(command) as project:
        project.compose("up", "--detach")
        yield project


@pytest.fixture
def cpu(project: Project) -> Iterator[CpuClient]:
    """A client without a token, as on the user's own machine."""
    with CpuClient(project.url) as client:
        yield client
