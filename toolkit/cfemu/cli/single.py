"""Commands on one scenario: `run`, `inspect` and `init`."""

import json
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import typer

from cfemu.cli.common import ApHostsOption, JsonOption, ScenarioArgument, SetOption, UeHostsOption
from cfemu.cli.progress import showing_progress
from cfemu.cli.summary import summary_text
from cfemu_shared.errors import CfemuError, InputError

Mode = Literal["processes", "inprocess"]

_SETS_A_FUNCTION_AS_A_BLOCK = re.compile(r"(processing|estimator|quantiser)\b.*:", re.IGNORECASE)


def run(
    scenario: ScenarioArgument = "paper",
    settings: SetOption = None,
    mode: Annotated[
        Mode | None, typer.Option(help="Real HTTP between local processes, or none.  [default: processes]")
    ] = None,
    ap_hosts: ApHostsOption = None,
    ue_hosts: UeHostsOption = None,
    cpu: Annotated[str | None, typer.Option(metavar="URL", help="Use a deployment that is already up.")] = None,
    as_json: JsonOption = False,
    links: Annotated[
        bool | None,
        typer.Option(help="With the rows of links, UEs and APs.  [default: only in --out]", show_default=False),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write JSON, CSV, .mat and plots here.")] = None,
    trace: Annotated[bool, typer.Option("--trace", help="Add every message to --out, as JSON Lines.")] = False,
    iq: Annotated[bool, typer.Option("--iq", help="Add the received samples to --out, as SigMF.")] = False,
    pcap: Annotated[bool, typer.Option("--pcap", help="Add the O-RAN frames of split 7.2 to --out.")] = False,
) -> None:
    """Run a scenario and print a summary.

    \b
    Examples:
      cfemu run
      cfemu run book --mode inprocess
      cfemu run --set control.loss=0.05 --set rounds=20 --out out/lossy
    """
    from cfemu.deployment.processes import starting_early
    from cfemu_shared.imports import lasting_objects

    with ExitStack() as stack:
        # The scenario is not read yet, but only a flag can give a block that keeps the run in this process.
        if mode != "inprocess" and cpu is None and not any(map(_SETS_A_FUNCTION_AS_A_BLOCK.search, settings or [])):
            stack.enter_context(starting_early())
        with lasting_objects():
            from cfemu import running
            from cfemu.output.directions import in_both_ways
            from cfemu.scenario import Scenario
            from cfemu_cpu.instruments.record import TABLES
            from cfemu_shared.files.settings import parse_settings

        loaded = Scenario.load(scenario, parse_settings(settings or []))
        shows_a_ue = loaded.data is not None and loaded.data.constellation_ue is not None
        progress = stack.enter_context(showing_progress(loaded.rounds))
        result = running.run(
            loaded,
            mode=mode,
            ap_hosts=ap_hosts,
            ue_hosts=ue_hosts,
            cpu=cpu,
            # A UE's figures and its constellation come with the rows.
            links=True if shows_a_ue and links is None else links,
            out=out,
            trace=trace,
            iq=iq,
            pcap=pcap,
            progress=progress,
        )
    if as_json and not links:
        rows = (*TABLES, *(in_both_ways("delays") if shows_a_ue else in_both_ways("delays", "constellation")))
        result["rounds"] = [{k: v for k, v in entry.items() if k not in rows} for entry in result["rounds"]]
    print(json.dumps(result) if as_json else summary_text(result, out))
    if result["status"] != "complete":
        raise CfemuError(f"the run is {result['status']}: {result['error']}")


def inspect(
    scenario: ScenarioArgument = "paper",
    settings: SetOption = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Draw the maps and the powers here.")] = None,
) -> None:
    """Show what is understood of a scenario and its files, and run nothing.

    \b
    Example:
      cfemu inspect scenario.toml --out out/inspected
    """
    from cfemu.inspection.findings import Findings
    from cfemu.inspection.report import report_text
    from cfemu_shared.files.settings import parse_settings

    findings = Findings.of(scenario, parse_settings(settings or []))
    print(report_text(findings))
    if out:
        from cfemu.inspection.pictures import write_pictures

        print(f"\nWrote {', '.join(write_pictures(out, findings))} to {out}, as PNG and PDF")


def init(path: Annotated[Path, typer.Argument(help="The file to create.")] = Path("scenario.toml")) -> None:
    """Write a scenario file with every key and its meaning.

    \b
    Example:
      cfemu init campus.toml
    """
    from cfemu.reference import commented_scenario

    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: the scenario is written as TOML, so the name must end in .toml")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(commented_scenario())
    except FileExistsError:
        raise InputError(f"{path} exists already and is left as it is: give another name") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}. Run it with: cfemu run {path}")
