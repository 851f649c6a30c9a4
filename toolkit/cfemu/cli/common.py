"""Options that several commands share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer
from typer.core import TyperCommand

from cfemu.cli import completion

if TYPE_CHECKING:
    from cfemu.deployment.client import CpuClient

LOCAL_CPU = "http://127.0.0.1:8000"

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML, YAML or JSON file, or a preset: paper, paper-fitted, book, ngo.",
        autocompletion=completion.scenarios,
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="SECTION.KEY=VALUE", help="Change one key. Repeatable.", autocompletion=completion.settings
    ),
]
VaryOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SECTION.KEY=VALUES",
        help="An axis of the grid, such as 0,10,20 or start:step:stop. Repeatable.",
        autocompletion=completion.settings,
    ),
]
ApHostsOption = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Processes that carry the APs.  [default: 2]")
]
UeHostsOption = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Processes that carry the UEs.  [default: 1]")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
CpuOption = Annotated[str, typer.Option(metavar="URL", envvar="CFEMU_CPU", help="The deployment's CPU.")]
RunArgument = Annotated[str, typer.Argument(metavar="ID", help="The run's ID, from `cfemu runs list`.")]


def add_commands(app: typer.Typer, *commands: Callable[..., None], cls: type[TyperCommand] | None = None) -> None:
    """Registers functions as commands. Each docstring is the help: a summary, and at the end its examples."""
    for command in commands:
        # Unless it is given, the summary is cut off where the line ends.
        summary = (command.__doc__ or "").partition("\n\n")[0]
        app.command(command.__name__.removesuffix("_"), cls=cls, short_help=summary)(command)


def cpu_client(url: str) -> "CpuClient":
    from cfemu.deployment.places import connect

    return connect(url)
