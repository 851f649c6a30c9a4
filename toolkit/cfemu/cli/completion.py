"""What the shell offers on Tab, beyond commands and flags. For no offer, it completes file names."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, get_origin

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo


def scenarios(incomplete: str) -> list[str]:
    """The presets that fit, with the files that they would otherwise hide."""
    from cfemu_shared.scenario import PRESETS

    presets = [name for name in PRESETS if name.startswith(incomplete)]
    if not presets:
        return []
    return [*presets, *sorted(path.name for path in Path().glob(f"{incomplete}*") if not path.name.startswith("."))]


def settings(incomplete: str) -> list[str]:
    """The completions of `--set` and `--vary`: sections, then their keys, then a key's choices."""
    from cfemu_shared.problems import known_fields
    from cfemu_shared.scenario import Scenario

    typed_key, equals, _ = incomplete.partition("=")
    fields = {key: field for key, field in known_fields(Scenario, in_lists=False) if not _is_section(field)}
    keys = [key for key in fields if (key == typed_key if equals else key.startswith(typed_key))]
    if len(keys) == 1:
        return [*_assignments(keys[0], fields[keys[0]], has_equals=bool(equals))]
    sections = dict.fromkeys("".join(key.partition(".")[:2]) for key in keys)
    return [*sections] if len(sections) > 1 else keys


@contextmanager
def whole_words() -> Iterator[None]:
    """Makes completion see `key=value` as one word. Bash splits it into three, and replaces only the last."""
    if os.environ.get("_CFEMU_COMPLETE") != "complete_bash":
        yield
        return
    pieces = os.environ.get("COMP_WORDS", "").split("\n")[: int(os.environ.get("COMP_CWORD", 0)) + 1]
    # After a space the word at the cursor is empty, and no part of the one before it.
    words = re.sub(r"\n=(\n(?=.))?", "=", "\n".join(pieces)).split("\n")
    os.environ |= {"COMP_WORDS": "\n".join(words), "COMP_CWORD": str(len(words) - 1)}
    key, equals, _ = re.sub(r"^--[a-z-]+=", "", words[-1]).rpartition("=")
    offers = io.StringIO()
    try:
        with redirect_stdout(offers):
            yield
    finally:
        for offer in offers.getvalue().splitlines():
            print(offer.removeprefix(key + equals))


def _is_section(field: "FieldInfo") -> bool:
    from cfemu_shared.problems import submodel

    return submodel(field.annotation) is not None and get_origin(field.annotation) is not list


def _assignments(key: str, field: "FieldInfo", has_equals: bool) -> Iterator[str]:
    from cfemu_shared.files.overrides import choices_of

    choices = choices_of(key, field.annotation)
    yield from (f"{key}={choice}" for choice in choices)
    if len(choices) < 2 and not has_equals:
        # After a single offer the shell would add a space. With two it stops at the "=".
        default = "null" if field.default is None else str(field.default).lower()
        yield from (f"{key}=", f"{key}={default}")
