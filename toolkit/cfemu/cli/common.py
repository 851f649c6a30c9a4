"""Options and displays that several commands share."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from cfemu.cli import completion

if TYPE_CHECKING:
    from cfemu.deployment.client import CpuClient

LOCAL_CPU = "http://127.0.0.1:8000"

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML, YAML or JSON file, or a preset: paper, paper-fitted, book.",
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
RunArgument = Annotated[str, typer.Argument(metavar="ID", help="As `cfemu runs list` shows it.")]


def add_commands(app: typer.Typer, *commands: Callable[..., None]) -> None:
    """Each function's docstring is its help: a summary, and at the end its examples."""
    for command in commands:
        # Unless it is given, the summary is cut off where the line ends.
        summary = (command.__doc__ or "").partition("\n\n")[0]
        app.command(command.__name__.removesuffix("_"), short_help=summary)(command)


def cpu_client(url: str) -> "CpuClient":
    from cfemu.deployment.places import connect

    return connect(url)


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the amount done. The bar shows only on a terminal, and moves within a long round."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    from cfemu_shared.progress import watching

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total, visible=total > 1)

        def show(done: float) -> None:
            if done > bar.tasks[task].completed:
                bar.update(task, completed=done, visible=total > 1 or done < 1)

        with watching(lambda share: show(int(bar.tasks[task].completed) + share)):
            yield show
