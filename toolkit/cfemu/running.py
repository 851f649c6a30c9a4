"""`cfemu.run`: one scenario, in any of the three places where it can run."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from cfemu.deployment.client import CpuClient, Json
from cfemu.deployment.own_warnings import with_own_warnings
from cfemu.deployment.places import Mode, choose_place, services
from cfemu.functions.function import Rule, decides_here, function_of, options_read, require_functions
from cfemu.functions.options import unread_warnings
from cfemu.functions.powers import own_powers
from cfemu.interrupts import postponed
from cfemu.scenario import Scenario, Source
from cfemu.terminal import warn
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.problem import Schedule, Scheme
from cfemu_shared.arrays import Arrays
from cfemu_shared.errors import CfemuError, ConflictError, HostError, InputError
from cfemu_shared.scenario.script import Script

if TYPE_CHECKING:
    from cfemu.deployment.paused import PausedRun
    from cfemu.inprocess import LocalRun

RoundsDone = Callable[[int], None]


@dataclass(frozen=True)
class RunOutput:
    """A result, and what was captured beside it. The iterables are read while the services still run."""

    result: Json
    trace: Iterable[str] | None = None
    iq: Iterable[Arrays] | None = None
    pcap: Iterable[bytes] | None = None


def run(
    scenario: Source = "paper",
    *,
    scheme: Rule | Scheme | str | None = None,
    mode: Mode | None = None,
    ap_hosts: int | None = None,
    ue_hosts: int | None = None,
    cpu: str | None = None,
    links: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    trace: bool = False,
    iq: bool = False,
    pcap: bool = False,
    progress: RoundsDone | None = None,
) -> Json:
    """Runs a scenario, preset or file, and returns the result that `cfemu run --json` prints.

    `scheme` replaces the scenario's: a function, a `Scheme`, or a name such as `"my_rule.py:schedule"`.
    A function always runs in this process.

    By default the services start as local processes. `mode="inprocess"` needs no process and no HTTP,
    and `cpu` is the URL of a deployment that is already up. The result is the same in all three.
    If a block is a plain function, the default is in-process, since services run only installed blocks.
    `links` adds a row per link, UE, AP and fronthaul link, by default only with `out`. That is a folder, to which
    `trace`, `iq` and `pcap` add every message, the received pilots and the O-RAN frames of split 7.2.
    `progress` is told the number of finished rounds.

    Raises `InputError` for bad input. After a real fault, the result's `status` and `error` say so.
    """
    loaded = Scenario.load(scenario, {} if scheme is None else {"scheduler.scheme": scheme})
    require_functions(loaded)
    if loaded.is_endless:
        raise InputError(
            "rounds: an endless run has no result to wait for: start it with `cfemu runs start`, or step an Emulator"
        )
    place = choose_place(loaded, mode, ap_hosts, ue_hosts, cpu)
    links = out is not None if links is None else links
    capture = capture_for(out, trace=trace, iq=iq, pcap=pcap)
    if pcap:
        from cfemu_cpu.instruments.pcap import require_capturable

        require_capturable(Script(loaded).stages_from(0))
    if out is not None:
        from cfemu.output import prepare_folder

        prepare_folder(Path(out))
    with ExitStack() as stack:
        if place.is_in_process:
            output = _in_process(loaded, links, capture, progress, place.warnings)
        else:
            client = stack.enter_context(services(loaded, ap_hosts, ue_hosts, cpu))
            run_id = _on_services(client, loaded, progress, capture, stays_up=cpu is not None)
            output = fetch(client, run_id, links, capture)
            output.result.update(with_own_warnings(output.result, loaded))
            _add_idle_power_keys(output.result, loaded)
        if output.result["cause"] == "input":
            raise InputError(output.result["error"])
        _add_unread_options(output.result, loaded)
        if out is not None:
            from cfemu.output import write_outputs

            write_outputs(Path(out), output.result, output.trace, output.iq, output.pcap)
    return output.result


def capture_for(out: str | os.PathLike[str] | None, *, trace: bool, iq: bool, pcap: bool) -> Capture:
    if out is None and (trace or iq or pcap):
        raise InputError("a trace, IQ samples and a pcap are written to files, so they need --out")
    return Capture(trace=trace, iq=iq, pcap=pcap)


def fetch(client: CpuClient, run_id: str, links: bool, capture: Capture) -> RunOutput:
    result = client.result(run_id, links)
    samples = (client.iq(run_id, entry["round"]) for entry in result["rounds"])
    return RunOutput(
        result,
        client.trace(run_id) if capture.trace else None,
        samples if capture.iq else None,
        client.pcap(run_id) if capture.pcap else None,
    )


def _on_services(
    client: CpuClient, scenario: Scenario, progress: RoundsDone | None, capture: Capture, *, stays_up: bool
) -> str:
    """Plays the run on the services, and returns its id once it has ended."""
    options = {"trace": capture.trace, "iq": capture.iq, "pcap": capture.pcap, "view": stays_up}
    if decides_here(scenario):
        return _decide_here(client, scenario, progress, **options)
    run_id = None
    try:
        # A run cannot be cancelled before its id is known.
        with postponed() if stays_up else nullcontext():
            run_id = client.start(scenario, **options)
        told = _warn_of(client, run_id, scenario, told=[])
        client.wait(run_id, progress)
        _warn_of(client, run_id, scenario, told)
    except KeyboardInterrupt:
        if stays_up and run_id:
            with suppress(CfemuError):
                client.cancel(run_id)
        raise
    return run_id


def _warn_of(client: CpuClient, run_id: str, scenario: Scenario, told: list[str]) -> list[str]:
    """Logs the run's warnings that were not `told` before, and returns them all."""
    warnings: list[str] = []
    # Waiting outlasts a restart of the CPU, and the result has the warnings too.
    with suppress(HostError):
        warnings = with_own_warnings(client.head(run_id), scenario)["warnings"]
    warn(text for text in warnings if text not in told)
    return warnings


def _decide_here(client: CpuClient, scenario: Scenario, progress: RoundsDone | None, **options: bool) -> str:
    """Steps a paused run with the functions' schedules and powers, each sent over HTTP. Returns the run's id."""
    from cfemu.deployment.paused import PausedRun

    # If the run ends early, its result says why.
    with closing(PausedRun(client, scenario, **options)) as paused, suppress(ConflictError):
        for done in range(1, scenario.rounds + 1):
            paused.step(*_decisions(paused), links=False)
            if progress:
                progress(done)
    return paused.id


def _in_process(
    scenario: Scenario, links: bool, capture: Capture, progress: RoundsDone | None, warnings: list[str]
) -> RunOutput:
    from cfemu.inprocess import LocalRun
    from cfemu_cpu.instruments.pcap import pcap_bytes
    from cfemu_cpu.instruments.trace import trace_text

    local = LocalRun(scenario, capture, rows=links or capture != Capture(), warnings=warnings)
    for done in range(1, scenario.rounds + 1):
        local.step(*_decisions(local))
        if progress:
            progress(done)
    return RunOutput(
        local.result(links),
        trace_text(local.records, scenario) if capture.trace else None,
        (record.group("iq") for record in local.records) if capture.iq else None,
        pcap_bytes(local.records, scenario) if capture.pcap else None,
    )


def _decisions(run: "LocalRun | PausedRun") -> tuple[Schedule | None, str, GivenPowers]:
    """What the user's functions decide of the next round: the schedule, its source, and the powers."""
    problem = run.problem()
    function = function_of(problem.scenario)
    schedule, source = (function.schedule(problem), function.source) if function else (None, "")
    return schedule, source, own_powers(problem, partial(run.terms, schedule, source))


def _add_idle_power_keys(result: Json, scenario: Scenario) -> None:
    """To the CPU, a run with a function is a paused one, whose steps might bring any powers. Here they do not."""
    if decides_here(scenario) and (scenario.power.bits or scenario.events):
        from cfemu_cpu.caveats import warnings_of

        told = result["warnings"]
        idle = [text for text in warnings_of([scenario]) if text.startswith("power.") and text not in told]
        warn(idle)
        told += idle


def _add_unread_options(result: Json, scenario: Scenario) -> None:
    # An installed scheme reads its options out of sight.
    if decides_here(scenario) and result["rounds"] and not scenario.scheduler.is_installed:
        last_options = Script(scenario).settings(scenario.rounds - 1).scheduler.options
        unread = unread_warnings(last_options, options_read(scenario))
        warn(unread)
        result["warnings"] += unread
