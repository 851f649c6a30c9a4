"""Starts the services as local processes, and leaves none behind."""

import secrets
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from cfemu.deployment.client import CpuClient
from cfemu.deployment.processes import ServiceProcess, Starter, new_starter
from cfemu.deployment.server import STOP_S
from cfemu.interrupts import postponed
from cfemu_shared.errors import CfemuError, HostError, InputError

AP_HOSTS = 2
UE_HOSTS = 1
MOST_HOSTS = 256

_NO_STORE = ":temporary:"
_START_S = 60
_START_S_PER_HOST = 5


@dataclass
class Service:
    """A local service has a `role`, which is "cpu", "ap" or "ue", a process, and the URL at which it listens."""

    role: str
    process: ServiceProcess
    url: str

    def failure(self) -> CfemuError:
        """Waits for the service to end, and returns the reason."""
        status = self.process.wait()
        if self.process.complaint:
            return InputError(self.process.complaint)
        return CfemuError(f"the {self.role.upper()} service ended with status {status}")

    def shut_down(self) -> None:
        """Asks the service to end, and waits `STOP_S` at most."""
        self.process.dismiss()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(STOP_S)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


class LocalDeployment:
    """A CPU and its hosts run on loopback for the length of a `with` block.

    `settings` are those of `cfemu serve` (such as `store` or `host_timeout_s`), for all services.
    """

    _starter: Starter

    def __init__(
        self,
        ap_hosts: int = AP_HOSTS,
        ue_hosts: int = UE_HOSTS,
        port: int = 0,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        for name, count in (("ap_hosts", ap_hosts), ("ue_hosts", ue_hosts)):
            if not 0 <= count <= MOST_HOSTS:
                raise InputError(f"{name}: must be from 0 to {MOST_HOSTS}, not {count}")
        defaults = {"token": secrets.token_urlsafe(32), "store": _NO_STORE, "log_level": "error"}
        self._settings = defaults | dict(settings or {})
        self._roles, self._port = ["ap"] * ap_hosts + ["ue"] * ue_hosts, port
        self.token = str(self._settings["token"])
        self.url = ""
        self.services: list[Service] = []

    def __enter__(self) -> Self:
        with postponed():
            self._starter = new_starter()
        try:
            self.url = self.spawn("cpu", self._port).url
            for role in self._roles:
                self.spawn(role)
            self.wait_until_ready()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def client(self) -> CpuClient:
        return CpuClient(self.url, self.token)

    def spawn(self, role: str, port: int = 0) -> Service:
        """Starts one more service, without waiting for it."""
        fixed = {"host": "127.0.0.1", "port": port, "cpu": self.url, "advertise_url": "", "published_on": ""}
        variables = {f"CFEMU_{name.upper()}": str(value) for name, value in (self._settings | fixed).items()}
        self._starter.wait_until_ready()
        # An interrupt must not come between the start of a child and its entry in the list.
        with postponed():
            self.services.append(Service(role, *self._starter.start(role, variables)))
        return self.services[-1]

    def stop(self, service: Service) -> None:
        """Kills one service. The store is written in transactions, so that loses nothing."""
        service.kill()
        self.services.remove(service)

    def wait_until_ready(self) -> None:
        """Waits until the CPU answers and every host has registered."""
        wanted = {service.url for service in self.services if service.role != "cpu"}
        patience_s = _START_S + _START_S_PER_HOST * len(wanted)
        deadline_s = time.monotonic() + patience_s
        with self.client() as cpu:
            while time.monotonic() < deadline_s:
                for service in self.services:
                    if service.process.poll() is not None:
                        raise service.failure()
                with suppress(HostError):
                    if wanted <= {node["url"] for node in cpu.nodes()}:
                        return
                time.sleep(0.02)
        raise CfemuError(f"the services did not start within {patience_s} s")

    def close(self) -> None:
        """Lets the CPU close its store, and kills the rest. A Ctrl-C meanwhile kills all at once."""
        try:
            # Before the hosts, whose loss the CPU would record as a fault of the playing run.
            for service in self.services:
                if service.role == "cpu" and self._settings["store"] != _NO_STORE:
                    service.shut_down()
        finally:
            for service in self.services:
                service.process.kill()
            while self.services:
                self.stop(self.services[-1])
            self._starter.close()
