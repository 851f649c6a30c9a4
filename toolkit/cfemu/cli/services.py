"""Commands that keep services up: `up` and `serve`. And `check`, which tests one."""

import time
from typing import Annotated, Literal

import typer

from cfemu.cli.common import ApHostsOption, UeHostsOption
from cfemu.interrupts import until_ctrl_c, until_stopped
from cfemu_shared.errors import CfemuError, InputError

StoreOption = Annotated[
    str | None, typer.Option(metavar="FILE", help="The CPU's SQLite file.  [default: in the user's data folder]")
]


@until_stopped()
def up(
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="The CPU's port.  [default: 8000]")] = None,
    ap_hosts: ApHostsOption = None,
    ue_hosts: UeHostsOption = None,
    store: StoreOption = None,
) -> None:
    """Start the services on this machine, and keep them up until Ctrl-C.

    \b
    Example:
      cfemu up --port 8080 --ap-hosts 4
    """
    from cfemu.deployment.launcher import AP_HOSTS, UE_HOSTS, LocalDeployment
    from cfemu_shared.http.settings import CpuSettings

    given = CpuSettings.load(port=port, store=store)
    # The token is the one that `cfemu serve` finds too, so that more hosts can join.
    settings = {"token": given.require_token(), "store": given.store or ""}
    if "log_level" in given.model_fields_set:
        settings["log_level"] = given.log_level
    with LocalDeployment(ap_hosts or AP_HOSTS, ue_hosts or UE_HOSTS, given.port, settings) as deployment:
        print(f"Dashboard:      {deployment.url}/\nAPI:            {deployment.url}/docs")
        print(f"Run a scenario: cfemu run --cpu {deployment.url}\nStop with Ctrl-C.", flush=True)
        while True:
            time.sleep(0.5)
            for service in [s for s in deployment.services if s.process.poll() is not None]:
                if service.role == "cpu":
                    raise service.failure()
                print(f"Starting another host: {service.failure()}", flush=True)
                deployment.stop(service)
                deployment.spawn(service.role)


@until_ctrl_c()
def serve(
    role: Literal["cpu", "ap", "ue"],
    host: Annotated[str | None, typer.Option(help="The address to bind to.  [default: 127.0.0.1]")] = None,
    port: Annotated[int | None, typer.Option(help="[default: 8000 for the CPU, a free one for a host]")] = None,
    cpu: Annotated[
        str | None, typer.Option(metavar="URL", help="Where a host registers.  [default: http://127.0.0.1:8000]")
    ] = None,
    advertise_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Where others reach this host, if not where it binds.")
    ] = None,
    store: StoreOption = None,
    log_level: Annotated[str | None, typer.Option(help="debug, info, warning or error.")] = None,
) -> None:
    """Start one service: the CPU, an AP host or a UE host.

    Each flag has a CFEMU_* variable, such as CFEMU_PORT.

    \b
    Examples:
      cfemu serve cpu --host 0.0.0.0
      cfemu serve ap --host 0.0.0.0 --cpu http://192.0.2.1:8000
    """
    from cfemu.deployment import server

    flags = {"store": store, "cpu": cpu, "advertise_url": advertise_url}
    for name, value in flags.items():
        if value is not None and (name == "store") != (role == "cpu"):
            raise InputError(f"--{name.replace('_', '-')} is not a setting of the {role.upper()} service")
    server.serve(role, None, None, host=host, port=port, log_level=log_level, **flags)


def check(
    role: Literal["ap", "ue"],
    url: Annotated[str, typer.Argument(help="Where the host listens. It must accept the token of CFEMU_TOKEN.")],
    host: Annotated[str, typer.Option(help="This machine's address, at which an AP finds its UEs.")] = "127.0.0.1",
) -> None:
    """Test someone else's AP or UE host against the protocol.

    \b
    Example:
      cfemu check ue http://127.0.0.1:9000
    """
    from cfemu.testing import check as conformance
    from cfemu_shared.http.settings import Settings

    findings = conformance.check(role, url, Settings.load().require_token(), host)
    for finding in findings:
        if finding.absent:
            print(f"--    {finding.rule} is absent, so runs that need it leave this host out")
        elif finding.difference:
            print(f"FAIL  {finding.rule}\n      {finding.difference}")
        else:
            print(f"ok    {finding.rule}")
    rules = sum(not finding.absent for finding in findings)
    if broken := sum(finding.difference is not None for finding in findings):
        raise CfemuError(f"the {role.upper()} host breaks {broken} of {rules} rules")
    print(f"The {role.upper()} host keeps all {rules} rules.")
