"""The commands. They import what they need when they run, so that `--help` is quick."""

import sys
from typing import Annotated

import typer

from cfemu.cli import completion, runs, services, single, studies
from cfemu.cli.common import add_commands
from cfemu.cli.refusals import PlainGroup
from cfemu.interrupts import was_interrupted
from cfemu_shared.errors import CfemuError, InputError, NotFoundError

app = typer.Typer(
    cls=PlainGroup,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
add_commands(app, single.run, single.init, single.inspect)
add_commands(app, studies.sweep, cls=studies.SweepCommand)
add_commands(app, studies.reproduce)
add_commands(app, services.up, services.serve, services.check)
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
    """A networked emulator of cell-free massive MIMO.

    \b
    Examples:
      cfemu run --set radio.snr_db=10
      cfemu sweep --vary radio.snr_db=0:5:30 --drops 20
      cfemu sweep -h
    """


def run_command() -> None:
    """Runs the command of `sys.argv`, and explains its failure."""
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe may lack the Greek letters, which is no reason to lose a result.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with completion.whole_words():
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
        from cfemu_shared.users_code import is_users, users_traceback

        if not is_users(error):
            raise
        print(users_traceback(error), file=sys.stderr)
        sys.exit(2)
