"""A scenario runs in this process, on services that are started for it, or on a deployment."""

from collections.abc import Iterator
from contextlib import contextmanager

from cfemu.deployment.client import CpuClient
from cfemu.deployment.launcher import AP_HOSTS, UE_HOSTS, LocalDeployment
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scenario


def connect(url: str) -> CpuClient:
    """Returns a client of the CPU at `url`, with the token of `CFEMU_TOKEN`, or of the token file."""
    from cfemu_shared.http.settings import Settings

    return CpuClient(url, Settings.load().known_token())


@contextmanager
def services(scenario: Scenario, ap_hosts: int | None, ue_hosts: int | None, cpu: str | None) -> Iterator[CpuClient]:
    """Yields a client of the deployment at `cpu`, or else of local processes that end with the block."""
    if cpu is not None:
        with connect(cpu) as client:
            yield client
        return
    # A host without a node would only take time to start.
    counts = min(ap_hosts or AP_HOSTS, scenario.network.aps), min(ue_hosts or UE_HOSTS, scenario.network.ues)
    with LocalDeployment(*counts) as deployment, deployment.client() as client:
        yield client


def check_place(mode: str, ap_hosts: int | None, ue_hosts: int | None, cpu: str | None) -> None:
    if mode not in ("processes", "inprocess"):
        raise InputError(f"mode: must be 'processes' or 'inprocess', not {mode!r}")
    if cpu is not None and mode == "inprocess":
        raise InputError("--cpu runs on a deployment, so it cannot go with --mode inprocess")
    for flag, count in (("--ap-hosts", ap_hosts), ("--ue-hosts", ue_hosts)):
        if count is not None and count < 1:
            raise InputError(f"{flag}: must be at least 1, not {count}")
        if count is not None and cpu is not None:
            raise InputError(f"{flag} cannot go with --cpu: a deployment uses the hosts that it has")
