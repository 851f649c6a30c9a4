"""Commands on the stored runs of a deployment: `cfemu runs …`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cfemu.cli import live
from cfemu.cli.common import LOCAL_CPU, CpuOption, JsonOption, RunArgument, add_commands, cpu_client
from cfemu.cli.happenings import rounds_text
from cfemu.terminal import printable
from cfemu_shared.sizes import size_text

app = typer.Typer(no_args_is_help=True)


@app.callback()
def _about() -> None:
    """Start, steer, watch and export the runs of a deployment.

    `cfemu up` starts a deployment on this machine.

    \b
    Examples:
      cfemu runs start --set rounds=100
      cfemu runs list
    """


def list_(
    cpu: CpuOption = LOCAL_CPU,
    offset: Annotated[int, typer.Option(min=0, help="Skip this many.")] = 0,
    limit: Annotated[int, typer.Option(min=1, max=1000, help="Show at most this many.")] = 20,
    as_json: JsonOption = False,
) -> None:
    """Show the runs, newest first.

    \b
    Example:
      cfemu runs list --limit 5
    """
    with cpu_client(cpu) as client:
        page = client.runs(offset, limit)
    if as_json:
        print(json.dumps(page))
        return
    print(f"{'ID':<14}{'STATUS':<11}{'ROUNDS':<16}{'SIZE':<9}{'CREATED':<27}LABEL")
    for run in page["runs"]:
        rounds = rounds_text(run, between="/")
        status = "paused" if run.get("paused") else run["status"]
        size = "" if run.get("size_bytes") is None else size_text(run["size_bytes"])
        print(printable(f"{run['id']:<14}{status:<11}{rounds:<16}{size:<9}{run['created']:<27}{run['label']}"))
        if run["cause"] == "store":
            print(printable(f"  {run['error']}"))
    if page["next_offset"] is not None:
        print(f"{page['total'] - page['next_offset']} more: add --offset {page['next_offset']}")


def cancel(run_id: RunArgument, cpu: CpuOption = LOCAL_CPU) -> None:
    """Stop a run, and keep its finished rounds.

    \b
    Example:
      cfemu runs cancel ID
    """
    with cpu_client(cpu) as client:
        run = client.cancel(run_id)
    print(f"Run {run['id']} is {run['status']}, with {rounds_text(run)} rounds.")


def delete(run_id: RunArgument, cpu: CpuOption = LOCAL_CPU) -> None:
    """Stop a run, and remove it from the store.

    \b
    Example:
      cfemu runs delete ID
    """
    with cpu_client(cpu) as client:
        client.delete(run_id)
    print(f"Deleted run {run_id}.")


def export(
    run_id: RunArgument,
    cpu: CpuOption = LOCAL_CPU,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the files of `run --out` here.")] = None,
    links: Annotated[bool, typer.Option(help="With the rows of links, UEs and APs.")] = True,
    trace: Annotated[bool, typer.Option("--trace", help="Add the trace, if the run kept one.")] = False,
    iq: Annotated[bool, typer.Option("--iq", help="Add the received samples, if the run kept them.")] = False,
    pcap: Annotated[bool, typer.Option("--pcap", help="Add the O-RAN frames, if the run kept them.")] = False,
) -> None:
    """Print a run's result as JSON, or write it to a folder.

    \b
    Examples:
      cfemu runs export ID > result.json
      cfemu runs export ID --out out/session --trace
    """
    from cfemu.running import capture_for, fetch

    capture = capture_for(out, trace=trace, iq=iq, pcap=pcap)
    with cpu_client(cpu) as client:
        output = fetch(client, run_id, links, capture)
        if out is None:
            print(json.dumps(output.result))
            return
        from cfemu.output import prepare_folder, write_outputs

        prepare_folder(out)
        write_outputs(out, output.result, output.trace, output.iq, output.pcap)
    print(f"Wrote run {run_id} to {out}.")


add_commands(app, live.start, live.pause, live.step, live.resume, live.change, live.watch)
add_commands(app, list_, cancel, delete, export)
