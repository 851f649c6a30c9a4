"""A scenario runs in this process, on services that are started for it, or on a deployment."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from cfemu.deployment.client import CpuClient
from cfemu.deployment.launcher import AP_HOSTS, UE_HOSTS, LocalDeployment
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.code import require_installed_blocks

Mode = Literal["processes", "inprocess"]


class Place(NamedTuple):
    """Where a run plays, and the `warnings` that say so if that is not where it would by default."""

    is_in_process: bool
    warnings: list[str]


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


def choose_place(
    scenario: Scenario, mode: Mode | None, ap_hosts: int | None, ue_hosts: int | None, cpu: str | None
) -> Place:
    """On services, unless `mode` says otherwise, or nothing is asked for and a block is a function of this process."""
    _check_choices(mode, ap_hosts, ue_hosts, cpu)
    if mode == "inprocess":
        return Place(True, [])
    if scenario.given_blocks and (mode, ap_hosts, ue_hosts, cpu) == (None, None, None, None):
        key = next(iter(scenario.given_blocks))
        return Place(True, [f"this run is in-process, as {key} is a function: services run only installed blocks"])
    require_installed_blocks(scenario)
    return Place(False, [])


def _check_choices(mode: Mode | None, ap_hosts: int | None, ue_hosts: int | None, cpu: str | None) -> None:
    if mode not in (None, "processes", "inprocess"):
        raise InputError(f"mode: must be 'processes' or 'inprocess', not {mode!r}")
    if cpu is not None and mode == "inprocess":
        raise InputError("--cpu runs on a deployment, so it cannot go with --mode inprocess")
    for flag, count in (("--ap-hosts", ap_hosts), ("--ue-hosts", ue_hosts)):
        if count is not None and count < 1:
            raise InputError(f"{flag}: must be at least 1, not {count}")
        if count is not None and cpu is not None:
            raise InputError(f"{flag} cannot go with --cpu: a deployment uses the hosts that it has")
