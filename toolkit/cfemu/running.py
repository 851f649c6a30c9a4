"""`cfemu.run`: one scenario, in any of the three places where it can run."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cfemu.deployment.client import CpuClient, Json
from cfemu.deployment.launcher import AP_HOSTS, UE_HOSTS, LocalDeployment
from cfemu.scenario import Scenario, Source
from cfemu.terminal import warn
from cfemu_shared.arrays import Arrays
from cfemu_shared.errors import CfemuError, HostError, InputError


@dataclass(frozen=True)
class Outcome:
    """A result, and what was captured beside it. The iterables are read while the services still run."""

    result: Json
    trace: Iterable[str] | None = None
    iq: Iterable[Arrays] | None = None


def run(
    scenario: Source = "paper",
    *,
    mode: Literal["processes", "inprocess"] = "processes",
    ap_hosts: int | None = None,
    ue_hosts: int | None = None,
    cpu: str | None = None,
    links: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    trace: bool = False,
    iq: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Json:
    """Runs a scenario, preset or file, and returns the result that `cfemu run --json` prints.

    By default the services start as local processes. `mode="inprocess"` needs no process and no HTTP,
    and `cpu` is the URL of a deployment that is already up. The result is the same in all three.
    `links` adds a row per link and per UE, by default only with `out`. That is a folder for files, to which
    `trace` and `iq` add every message and the received samples. `progress` is told the number of finished rounds.

    Raises `InputError` for bad input. After a real fault, the result's `status` and `error` say so.
    """
    loaded = Scenario.load(scenario)
    _check_options(mode, ap_hosts, ue_hosts, cpu)
    links = out is not None if links is None else links
    if out is None and (trace or iq):
        raise InputError("a trace and IQ samples are written to files, so they need --out")
    if out is not None:
        from cfemu.output import prepare_folder

        prepare_folder(Path(out))
    with ExitStack() as stack:
        if mode == "inprocess":
            outcome = _in_process(loaded, links, trace, iq, progress)
        else:
            client = stack.enter_context(_connect(stack, loaded, cpu, ap_hosts, ue_hosts))
            run_id = client.start(loaded, trace=trace, iq=iq, view=cpu is not None)
            try:
                # Waiting outlasts a restart of the CPU, and the result has the warnings too.
                with suppress(HostError):
                    warn(client.head(run_id).get("warnings", []))
                client.wait(run_id, progress)
            except KeyboardInterrupt:
                if cpu is not None:
                    with suppress(CfemuError):
                        client.cancel(run_id)
                raise
            outcome = fetch(client, run_id, links, trace, iq)
        if outcome.result["cause"] == "input":
            raise InputError(outcome.result["error"])
        if out is not None:
            from cfemu.output import write_outputs

            write_outputs(Path(out), outcome.result, outcome.trace, outcome.iq)
    return outcome.result


def connect(url: str) -> CpuClient:
    """A client with the token of `CFEMU_TOKEN`, or of the token file."""
    from cfemu_shared.http.settings import Settings

    return CpuClient(url, Settings.load().known_token())


def fetch(client: CpuClient, run_id: str, links: bool, trace: bool, iq: bool) -> Outcome:
    result = client.result(run_id, links)
    samples = (client.iq(run_id, entry["round"]) for entry in result["rounds"])
    return Outcome(result, client.trace(run_id) if trace else None, samples if iq else None)


def _check_options(mode: str, ap_hosts: int | None, ue_hosts: int | None, cpu: str | None) -> None:
    if mode not in ("processes", "inprocess"):
        raise InputError(f"mode: must be 'processes' or 'inprocess', not {mode!r}")
    if cpu is not None and mode == "inprocess":
        raise InputError("--cpu runs on a deployment, so it cannot go with --mode inprocess")
    for flag, count in (("--ap-hosts", ap_hosts), ("--ue-hosts", ue_hosts)):
        if count is not None and count < 1:
            raise InputError(f"{flag}: must be at least 1, not {count}")
        if count is not None and cpu is not None:
            raise InputError(f"{flag} cannot go with --cpu: a deployment uses the hosts that it has")


def _connect(
    stack: ExitStack, scenario: Scenario, cpu: str | None, ap_hosts: int | None, ue_hosts: int | None
) -> CpuClient:
    if cpu is not None:
        return connect(cpu)
    # A host without a node would only take time to start.
    counts = min(ap_hosts or AP_HOSTS, scenario.network.aps), min(ue_hosts or UE_HOSTS, scenario.network.ues)
    return stack.enter_context(LocalDeployment(*counts)).client()


def _in_process(
    scenario: Scenario, links: bool, trace: bool, iq: bool, progress: Callable[[int], None] | None
) -> Outcome:
    from cfemu.inprocess import records
    from cfemu_cpu.caveats import warnings_of
    from cfemu_cpu.instruments.record import Capture
    from cfemu_cpu.instruments.summary import Summariser
    from cfemu_cpu.instruments.trace import trace_text
    from cfemu_cpu.runs.run import Run

    finished = Run(id="local", status="complete", rounds_wanted=scenario.rounds, rounds_done=scenario.rounds)
    summariser = Summariser(scenario)
    finished.summary, finished.warnings = summariser.summary, warnings_of([scenario])
    warn(finished.warnings)
    rounds, captured = [], []
    for record in records(scenario, Capture(trace=trace, iq=iq)):
        summariser.add(record)
        rounds.append(record.to_json(scenario if links else None))
        if trace or iq:
            captured.append(record)
        if progress:
            progress(len(rounds))
    return Outcome(
        finished.head() | {"scenario": scenario.model_dump(mode="json"), "rounds": rounds},
        trace_text(captured, scenario) if trace else None,
        (record.group("iq") for record in captured) if iq else None,
    )
