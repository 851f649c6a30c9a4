"""Plain words for a flag's bad value. Typer passes on pydantic's, which are meant for Python programmers."""

import re
from typing import Any

import typer
from typer.core import TyperGroup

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

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            for pattern, words in _PLAINER.items():
                error.message = re.sub(pattern, words, error.message)
            raise
