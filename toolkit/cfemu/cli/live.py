"""Commands that reach into a running network: `cfemu runs start|pause|step|resume|change|watch`."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfemu.cli.common import LOCAL_CPU, CpuOption, JsonOption, RunArgument, ScenarioArgument, SetOption, cpu_client
from cfemu.cli.happenings import event_line, message_line, round_line, state_line
from cfemu.cli.progress import progress_lines
from cfemu.interrupts import until_ctrl_c
from cfemu.terminal import warn
from cfemu_shared.errors import CfemuError, InputError

if TYPE_CHECKING:
    from cfemu.deployment.client import CpuClient

# `watch` begins so many rounds back, as `tail` does.
_ROUNDS_SHOWN_FIRST = 10


def start(
    scenario: ScenarioArgument = "paper",
    settings: SetOption = None,
    cpu: CpuOption = LOCAL_CPU,
    paused: Annotated[bool, typer.Option("--paused", help="Pause it before round 0.")] = False,
    realtime: Annotated[bool, typer.Option("--realtime", help="Follow the wall clock.")] = False,
    label: Annotated[str, typer.Option(help="Its name in lists.")] = "",
    trace: Annotated[bool, typer.Option("--trace", help="Keep every message, for `runs export --trace`.")] = False,
    pcap: Annotated[bool, typer.Option("--pcap", help="Keep the O-RAN frames, for `runs export --pcap`.")] = False,
) -> None:
    """Start a run in the background, and print its ID.

    \b
    Examples:
      cfemu runs start --realtime --set rounds=endless
      cfemu runs start campus.toml --paused --label campus --trace
    """
    from cfemu.reruns import with_rerun_warnings
    from cfemu.scenario import Scenario
    from cfemu_shared.files.settings import parse_settings

    loaded = Scenario.load(scenario, parse_settings(settings or []))
    with cpu_client(cpu) as client:
        run_id = client.start(loaded, paused=paused, realtime=realtime, label=label, trace=trace, pcap=pcap)
        head = client.head(run_id)
        if (paused and "paused" not in head) or (realtime and "realtime" not in head):
            client.delete(run_id)
            raise InputError(f"the CPU at {client.url} has cfemu {head['version']}, which has no live runs")
    print(run_id, flush=True)
    warn(with_rerun_warnings(head, loaded)["warnings"])


def pause(run_id: RunArgument, cpu: CpuOption = LOCAL_CPU) -> None:
    """Pause a run after the round that it is playing.

    \b
    Example:
      cfemu runs pause ID
    """
    with cpu_client(cpu) as client:
        print(state_line(client.pause(run_id)))


def step(
    run_id: RunArgument,
    cpu: CpuOption = LOCAL_CPU,
    rounds: Annotated[int, typer.Option(min=1, help="Play this many.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Play one round of a paused run.

    \b
    Example:
      cfemu runs step ID --rounds 5
    """
    # A bar would get in the way of the line that each round prints.
    with cpu_client(cpu) as client, progress_lines(rounds) as show:
        known = client.head(run_id)["warnings"]
        for done in range(1, rounds + 1):
            entry = client.step(run_id, {}, links=False)
            show(done)
            print(json.dumps(entry) if as_json else round_line(entry), flush=True)
            if entry["round"] == 0:
                known = _print_new_warnings(client, run_id, known)


def resume(run_id: RunArgument, cpu: CpuOption = LOCAL_CPU) -> None:
    """Let a paused run play on.

    \b
    Example:
      cfemu runs resume ID
    """
    with cpu_client(cpu) as client:
        print(state_line(client.resume(run_id)))


def change(
    run_id: RunArgument,
    event: Annotated[str | None, typer.Argument(metavar="EVENT", help="The event as JSON, or use the flags.")] = None,
    cpu: CpuOption = LOCAL_CPU,
    settings: SetOption = None,
    ap: Annotated[int | None, typer.Option(help="The AP to switch.")] = None,
    target: Annotated[str | None, typer.Option(metavar="fronthaul|control", help="Only this transport of it.")] = None,
    ue: Annotated[int | None, typer.Option(help="The UE to switch or to move.")] = None,
    link: Annotated[str | None, typer.Option(metavar="NODE", help="The fronthaul link to switch.")] = None,
    state: Annotated[str | None, typer.Option(metavar="down|up", help="Its new state.")] = None,
    position_m: Annotated[str | None, typer.Option(metavar="X,Y[,Z]", help="The UE's new place.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Change a run from its next round on.

    \b
    Examples:
      cfemu runs change ID --set control.loss=0.2
      cfemu runs change ID --ap 3 --state down
      cfemu runs change ID --link switch0 --state down
      cfemu runs change ID --set fronthaul.links.ap3.rate_mbps=100
      cfemu runs change ID --ue 7 --position-m 10,20
    """
    from cfemu_shared.files.settings import parse_settings
    from cfemu_shared.scenario.events import parse_change

    place = position_m and position_m.strip("[]() ").split(",")
    keys = parse_settings(settings or []) or None
    flags = {"ap": ap, "target": target, "ue": ue, "link": link, "state": state, "position_m": place, "set": keys}
    given = {name: value for name, value in flags.items() if value is not None}
    if event and given:
        raise InputError("give the event as JSON or as options, not as both")
    wanted = parse_change(_from_json(event) if event else given)
    with cpu_client(cpu) as client:
        known = client.head(run_id)["warnings"]
        stamped = client.change(run_id, wanted)
        print(json.dumps(stamped) if as_json else event_line(stamped), flush=True)
        _print_new_warnings(client, run_id, known)


def watch(
    run_id: RunArgument,
    cpu: CpuOption = LOCAL_CPU,
    from_round: Annotated[int | None, typer.Option(min=0, help="Begin here.  [default: ten rounds back]")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON line for each message.")] = False,
) -> None:
    """Print rounds, events and incidents as they happen.

    Ctrl-C leaves the run playing.

    \b
    Example:
      cfemu runs watch ID --from-round 0
    """
    with until_ctrl_c(), cpu_client(cpu) as client:
        head = client.head(run_id)
        warn(known := head["warnings"])
        if from_round is None:
            from_round = max(head["rounds_done"] - _ROUNDS_SHOWN_FIRST, 0)
        for kind, content in client.stream(run_id, from_round):
            print(json.dumps({"kind": kind} | content) if as_json else message_line(kind, content), flush=True)
            # An event may set a key in vain, and only round 0 shows that no link passes the mask.
            if kind == "event" or (kind == "round" and content["round"] == 0):
                known = _print_new_warnings(client, run_id, known)
            if kind == "end" and content["status"] in ("failed", "degraded"):
                raise CfemuError(f"the run is {content['status']}: {content['error']}")


def _print_new_warnings(client: "CpuClient", run_id: str, known: list[str]) -> list[str]:
    """Prints the run's warnings that are not `known`, and returns all."""
    warnings: list[str] = client.patiently(lambda: client.head(run_id))["warnings"]
    warn(text for text in warnings if text not in known)
    return warnings


def _from_json(text: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(values := json.loads(text), dict):
            return values
    raise InputError(f'{text[:60]!r} is not an event in JSON, such as {{"ap": 3, "state": "down"}}. See --help')
