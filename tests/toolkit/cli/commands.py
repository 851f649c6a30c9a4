"""The tree of commands, as the parser has it."""

import typer.main

from cfemu.cli.commands import app


def _with_subcommands(name, command):
    yield name, command
    for inner_name, inner in getattr(command, "commands", {}).items():
        yield from _with_subcommands(f"{name} {inner_name}", inner)


COMMANDS = dict(_with_subcommands("cfemu", typer.main.get_command(app)))


def command_in(words):
    """The name of the command with which `words` begin, and the words after it."""
    length = max(length for length in (1, 2, 3) if " ".join(words[:length]) in COMMANDS)
    return " ".join(words[:length]), words[length:]


def flags_of(name):
    return {"--help"} | {flag for option in COMMANDS[name].params for flag in (*option.opts, *option.secondary_opts)}
