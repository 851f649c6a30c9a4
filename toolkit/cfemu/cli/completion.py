"""What the shell offers on Tab, beyond commands and flags. For no offer, it completes file names."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, get_origin

import typer

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo


def scenarios(ctx: typer.Context, incomplete: str) -> list[str]:
    """The presets that fit, with the files that they would otherwise hide."""
    from cfemu_shared.scenario import PRESETS

    # Bash splits words at "=", so that the value of `--set key=` looks like a scenario.
    settings = [*(ctx.params.get("settings") or ()), *(ctx.params.get("vary") or ())]
    presets = [name for name in PRESETS if name.startswith(incomplete)]
    if not presets or any("=" not in setting for setting in settings):
        return []
    return [*presets, *sorted(path.name for path in Path().glob(f"{incomplete}*") if not path.name.startswith("."))]


def settings(incomplete: str) -> list[str]:
    """Sections, then their keys, then a key's choices."""
    from cfemu_shared.problems import known_fields
    from cfemu_shared.scenario import Scenario

    typed_key, equals, _ = incomplete.partition("=")
    fields = {key: field for key, field in known_fields(Scenario, in_lists=False) if not _is_section(field)}
    keys = [key for key in fields if (key == typed_key if equals else key.startswith(typed_key))]
    if len(keys) == 1:
        return [*_assignments(keys[0], fields[keys[0]])]
    sections = dict.fromkeys("".join(key.partition(".")[:2]) for key in keys)
    return [*sections] if len(sections) > 1 else keys


def _is_section(field: "FieldInfo") -> bool:
    from cfemu_shared.problems import submodel

    return submodel(field.annotation) is not None and get_origin(field.annotation) is not list


def _assignments(key: str, field: "FieldInfo") -> Iterator[str]:
    from cfemu_shared.files.overrides import choices_of

    choices = choices_of(key, field.annotation)
    yield from (f"{key}={choice}" for choice in choices)
    if len(choices) < 2:
        # After a single offer the shell would add a space. With two it stops at the "=".
        default = "null" if field.default is None else str(field.default).lower()
        yield from (f"{key}=", f"{key}={default}")
