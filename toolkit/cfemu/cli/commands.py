"""The commands. They import what they need when they run, so that `--help` is quick."""

import sys
from typing import Annotated

import typer

from cfemu.cli import runs, services, single, studies
from cfemu.interrupts import was_interrupted
from cfemu_shared.errors import CfemuError, InputError, NotFoundError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS = (
    *(single.run, single.init, single.inspect),
    *(studies.sweep, studies.reproduce),
    *(services.up, services.serve, services.check),
)
for command in _COMMANDS:
    app.command()(command)
app.add_typer(runs.app, name="runs")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cfemu {version('cfemu')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A networked emulator of cell-free massive MIMO."""


def run_command() -> None:
    """Runs the command of `sys.argv`, and explains its failure."""
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe may lack the Greek letters, which is no reason to lose a result.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="cfemu")
    except Exception as error:
        if was_interrupted():
            raise
        if isinstance(error, CfemuError):
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError | NotFoundError) else 1)
        if isinstance(error, MemoryError):
            print("error: out of memory. Use fewer APs, UEs, antennas or symbols", file=sys.stderr)
            sys.exit(1)
        from cfemu.functions.failures import is_users, users_traceback

        if not is_users(error):
            raise
        print(users_traceback(error), file=sys.stderr)
        sys.exit(2)
