"""Plain words for a flag's bad value, and the nearest name for an unknown flag or command.

Typer passes on pydantic's words, which are meant for Python programmers, and offers names that are far off.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer
from typer.core import TyperGroup

from cfemu_shared.nearest import nearest

_PLAINER = {
    r"^Value error, ": "",
    r"^Input should be a valid integer.*": "must be a whole number",
    r"^Input should be a valid number.*": "must be a number",
    r"^Input should be greater than or equal to": "must be at least",
    r"^Input should be less than or equal to": "must be at most",
    r"^Input should": "must",
}


class PlainGroup(TyperGroup):
    """A command group that rewords the error of a bad flag. Flags are parsed while the group is invoked."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _nearest_flag():
            return super().parse_args(ctx, args)

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name = args[0]
        if name not in self.commands and not name.startswith("-") and not ctx.resilient_parsing:
            meant = nearest(name, self.commands)
            ctx.fail(f"No such command {name!r}." + (f" Did you mean {meant!r}?" if meant else ""))
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            with _nearest_flag():
                return super().invoke(ctx)
        except typer.BadParameter as error:
            for pattern, words in _PLAINER.items():
                error.message = re.sub(pattern, words, error.message)
            raise


@contextmanager
def _nearest_flag() -> Iterator[None]:
    """Puts the nearest flag, or none, in the place of those that Typer offers for an unknown one."""
    try:
        yield
    except Exception as raised:
        # Typer does not export `NoSuchOption`, and its releases keep it in different places.
        error: Any = raised
        if type(error).__name__ == "NoSuchOption" and error.ctx is not None:
            parameters = error.ctx.command.get_params(error.ctx)
            flags = [flag for each in parameters for flag in (*each.opts, *each.secondary_opts) if flag[:2] == "--"]
            meant = nearest(error.option_name, flags)
            error.possibilities = [meant] if meant else []
        raise
