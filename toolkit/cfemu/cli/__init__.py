"""The command line."""

from cfemu.interrupts import as_the_program


def main() -> None:
    """Runs the command line. Exit status: 0 done, 2 bad input, 1 a real fault, 130 interrupted."""
    with as_the_program():
        # Imported only now, since Ctrl-C may come during the import.
        from cfemu.cli.commands import run_command

        run_command()
