"""The checkout's Compose file, as a project of its own on a free port."""

import json
import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cfemu.deployment.client import CpuClient
from cfemu.testing.waiting import wait_for
from tests.containers.base_image import CHECKOUT, base_image, output, succeeds


def compose_command() -> tuple[str, ...] | None:
    """None without Compose, or without an engine that answers."""
    if not succeeds("docker", "info"):
        return None
    return next((c for c in (("docker", "compose"), ("docker-compose",)) if succeeds(*c, "version")), None)


class Project:
    def __init__(self, command: tuple[str, ...]) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.name = f"cfemutest{secrets.token_hex(4)}"
        self.url = f"http://127.0.0.1:{self.port}"
        self._command = (*command, "--project-name", self.name, "--file", str(CHECKOUT / "docker-compose.yml"))
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("CFEMU_")}
        # Compose 1 gives up on an engine that takes a minute to answer, as a busy one may.
        self._environment = inherited | {"CFEMU_PORT": str(self.port), "COMPOSE_HTTP_TIMEOUT": "600"}
        # Compose 1 lacks `--wait`.
        self.up_and_wait = ("up", "--wait" if "--wait" in output(*command, "up", "--help") else "--detach")

    def compose(self, *arguments: str) -> str:
        return output(*self._command, *arguments, env=self._environment)

    def containers(self, service: str | None = None) -> list[dict[str, Any]]:
        """As `docker inspect` shows them, stopped ones too."""
        labels = [f"project={self.name}"] + ([f"service={service}"] if service else [])
        ids = output("docker", "ps", "--all", "--quiet", *(f"--filter=label=com.docker.compose.{x}" for x in labels))
        return list(json.loads(output("docker", "inspect", *ids.split()))) if ids else []

    def scale(self, ap_hosts: int, ue_hosts: int) -> None:
        """Also starts hosts that were killed. Returns once the CPU knows exactly these hosts."""
        counts = (f"--scale=ap={ap_hosts}", f"--scale=ue={ue_hosts}")
        self.compose("up", "--detach", "--no-recreate", *counts, "ap", "ue")
        wanted = ["ap"] * ap_hosts + ["ue"] * ue_hosts
        with CpuClient(self.url) as cpu:
            wait_for(lambda: sorted(node["kind"] for node in cpu.nodes()) == wanted, "the hosts to register")


@contextmanager
def compose_project(command: tuple[str, ...]) -> Iterator[Project]:
    """Not yet started. Its containers, volumes, network and images are removed after the block."""
    project = Project(command)
    with base_image():
        try:
            yield project
        except Exception as error:
            error.add_note(project.compose("logs", "--no-color", "--tail", "20"))
            raise
        finally:
            project.compose("down", "--volumes", "--rmi", "local", "--timeout", "1")
