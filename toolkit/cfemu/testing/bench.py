"""A local deployment that runs scenarios, takes in other programs as hosts, and suffers real faults."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

import httpx

from cfemu.deployment.client import Json
from cfemu.deployment.launcher import AP_HOSTS, UE_HOSTS, LocalDeployment, Service
from cfemu.scenario import Scenario, Source
from cfemu.testing.waiting import PATIENCE_S, wait_for
from cfemu_shared.errors import CfemuError, InputError
from cfemu_shared.http.settings import CpuSettings
from cfemu_shared.scenario.events import parse_change

Role = Literal["cpu", "ap", "ue"]

# The launcher chooses the addresses.
_SETTINGS = CpuSettings.model_fields.keys() - {"host", "port", "published_on", "token_file"}
# On loopback a lost host can be noticed sooner than in a deployment across machines.
_QUICK = {"heartbeat_s": 0.2, "host_timeout_s": 2}


class Bench:
    """A local deployment, for a `with` block. `settings` are those of `cfemu serve`, such as `host_wait_s=1`.

    `url` and `token` are the CPU's, and `cpu` is a client of its routes.
    """

    def __init__(self, ap_hosts: int = AP_HOSTS, ue_hosts: int = UE_HOSTS, **settings: object) -> None:
        if unknown := sorted(settings.keys() - _SETTINGS):
            raise InputError(f"{unknown[0]} is not one of ap_hosts, ue_hosts, {', '.join(sorted(_SETTINGS))}")
        self._counts, self._settings = (ap_hosts, ue_hosts), _QUICK | settings
        self._faults = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            # In a file, so that runs outlive a killed CPU.
            store = {"store": Path(stack.enter_context(tempfile.TemporaryDirectory()), "runs.sqlite")}
            self._deployment = stack.enter_context(LocalDeployment(*self._counts, settings=store | self._settings))
            self.url, self.token = self._deployment.url, self._deployment.token
            self.cpu = stack.enter_context(self._deployment.client())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run(self, scenario: Source = "paper") -> Json:
        """Runs a scenario, preset, file or mapping to its end. The result has its rows of links."""
        return self.result(self.start(scenario))

    def start(self, scenario: Source = "paper", *, paused: bool = False, realtime: bool = False) -> str:
        """Starts a run, and returns its id. It goes on in the background, unless it is `paused`."""
        return self.cpu.start(Scenario.load(scenario), paused=paused, realtime=realtime)

    def pause(self, run_id: str) -> int:
        """Pauses a run. Returns the round that is next."""
        return int(self.cpu.pause(run_id)["rounds_done"])

    def step(self, run_id: str, rounds: int = 1) -> Json:
        """Plays so many rounds of a paused run, and returns the entry of the last. A fault then lands in the next."""
        if rounds < 1:
            raise InputError(f"rounds: must be at least 1, not {rounds}")
        for _ in range(rounds - 1):
            self.cpu.step(run_id, {}, links=False)
        return self.cpu.step(run_id, {})

    def resume(self, run_id: str) -> None:
        self.cpu.resume(run_id)

    def change(self, run_id: str, event: Mapping[str, Any]) -> Json:
        """Applies an event from the next round on. Returns it with its `round`."""
        return self.cpu.change(run_id, parse_change(event))

    def wait(self, run_id: str, rounds: int | None = None, timeout_s: float = PATIENCE_S) -> None:
        """Waits until the run has ended, or has finished so many `rounds`."""

        def reached() -> bool:
            head = self.cpu.head(run_id)
            return head["status"] != "running" or (rounds is not None and head["rounds_done"] >= rounds)

        wait_for(reached, f"run {run_id}", timeout_s)

    def result(self, run_id: str, timeout_s: float = PATIENCE_S) -> Json:
        """The result of the run once it has ended, whatever its status."""
        self.wait(run_id, timeout_s=timeout_s)
        return self.cpu.result(run_id, links=True)

    def join(self, command: Sequence[str | os.PathLike[str]]) -> str:
        """Starts another program as a host, with `CFEMU_CPU` and `CFEMU_TOKEN` set, until the bench closes.

        Returns the URL under which it has registered.
        """
        known = self._registered() | {service.url for service in self._deployment.services}
        try:
            process = subprocess.Popen(command, env=os.environ | {"CFEMU_CPU": self.url, "CFEMU_TOKEN": self.token})
        except OSError as error:
            raise InputError(f"cannot start {command[0]}: {error.strerror}") from None
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)

        def newcomers() -> set[str]:
            if process.poll() is not None:
                raise CfemuError(f"{command[0]} ended with status {process.returncode} before it registered")
            return self._registered() - known

        return wait_for(newcomers, f"{command[0]} to register").pop()

    def service(self, role: Role, index: int = 0) -> Service:
        """One of the bench's own processes, with its `url` and `process`."""
        services = [service for service in self._deployment.services if service.role == role]
        if not 0 <= index < len(services):
            raise InputError(f"the bench has {len(services)} services of the role {role!r}, so none of index {index}")
        return services[index]

    @contextmanager
    def killed(self, role: Role, index: int = 0) -> Iterator[str]:
        """Kills a service, and yields its URL. After the block a new process takes its place and its port."""
        service, services = self.service(role, index), self._deployment.services
        with self._fault():
            service.kill()
            try:
                yield service.url
            finally:
                self._deployment.spawn(role, urlsplit(service.url).port or 0)
                services[services.index(service)] = services.pop()

    @contextmanager
    def frozen(self, role: Role, index: int = 0) -> Iterator[str]:
        """Suspends a service for the block, and yields its URL. Its connections stay open, and silent."""
        if sys.platform == "win32":
            raise InputError("freezing a service takes SIGSTOP, which Windows lacks")
        service = self.service(role, index)
        with self._fault():
            service.process.send_signal(signal.SIGSTOP)
            try:
                yield service.url
            finally:
                service.process.send_signal(signal.SIGCONT)

    @contextmanager
    def _fault(self) -> Iterator[None]:
        """Spans a fault. Faults may nest, and after the outermost it waits until the deployment is whole again."""
        self._faults += 1
        try:
            yield
        finally:
            self._faults -= 1
            if not self._faults:
                self._deployment.wait_until_ready()
                # Until a new host has registered itself, the CPU may still list the dead one under its URL.
                wait_for(self._all_ready, "the hosts to register again")

    def _all_ready(self) -> bool:
        hosts = [service for service in self._deployment.services if service.role != "cpu"]
        with httpx.Client(trust_env=False, verify=False, timeout=PATIENCE_S) as http:
            return all(http.get(f"{host.url}/readyz").is_success for host in hosts)

    def _registered(self) -> set[str]:
        return {node["url"] for node in self.cpu.nodes()}
