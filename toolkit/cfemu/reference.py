"""The commented scenario of `cfemu init` and the scenario reference, both made from the models.

`python -m cfemu.reference` rewrites `docs/scenario.md`.
"""

import json
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter
from pydantic.fields import FieldInfo

from cfemu_shared.files.keys import DATA_KEYS, RICIAN_K, FileOptions
from cfemu_shared.problems import submodel
from cfemu_shared.scenario import PRESETS, Scenario

_COMMENT_WIDTH = 100
_FILE = "file or list"
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_TYPES = {"boolean": "`true`, `false`", "string": "text", "array": "list", "object": "table"}

_TOML_INTRODUCTION = """\
## A cfemu scenario. Run it with `cfemu run FILE`.
## Keys show their defaults. One that has none shows no value, or an example of a file name.
## Remove the # before a key to change it, and before its section too if that has one.
## A relative path counts from this file.
"""

_MARKDOWN_INTRODUCTION = """\
# Scenario reference

<!-- Made from the models by `python -m cfemu.reference`. Edit the descriptions there. -->

A scenario is a TOML, YAML or JSON file, and every key has a default or may be left out. `cfemu init` writes
one with all the keys, and `--set section.key=value` changes a key for one run. [Your own files](files.md)
covers positions, matrices, traces and the fronthaul's links, and [ray-traced channels](paths.md) the paths.
"""


@dataclass(frozen=True)
class _Key:
    name: str
    default: str
    values: str
    description: str


@dataclass(frozen=True)
class _Section:
    heading: str
    description: str
    keys: list[_Key]
    # Its mere presence changes the scenario.
    optional: bool = False


# The keys of the fronthaul that take a file, of which the model knows nothing.
_FILE_NOTES = {
    "links": " It takes [a file](files.md#fronthaul-links) with a row per link, in place of [[fronthaul.links]].",
    "delay_trace": " It takes [a file](files.md#measured-delays) with one column.",
}
# The loader turns these into keys of the model. Each is stored under the key that it is listed before.
_LOADER_KEYS = {
    "seed": _Key(
        "preset",
        '"paper"',
        ", ".join(f'`"{name}"`' for name in PRESETS),
        "The preset that the other keys change.",
    ),
    "network.taps": _Key(
        "path_loss_db",
        "",
        _FILE,
        "K×L losses, which loading turns into rx_power_dbm = radio.tx_power_dbm − path_loss_db.",
    ),
}


def commented_scenario() -> str:
    """A TOML scenario that explains every key.

    The keys are commented out. A key that is set would overrule the preset, or contradict a matrix.
    """
    lines = [_TOML_INTRODUCTION]
    for section in _sections(Scenario):
        if section.heading:
            heading = f"# {section.heading}" if section.optional else section.heading
            lines += ["", *_comment(section.description), heading, ""]
        for key in section.keys:
            choices = f" One of {key.values.replace('`', '')}." if key.values.startswith('`"') else ""
            suffix = "npz" if key.name == "paths" else "csv"
            value = f'"{key.name}.{suffix}"' if key.values == _FILE else key.default
            lines += [*_comment(key.description + choices), f"# {key.name} = {value}".rstrip(), ""]
    return "\n".join(lines)


def markdown_reference() -> str:
    """The text of `docs/scenario.md`."""
    options = _Section("", _summary(FileOptions), list(_keys(FileOptions, "")))
    titled = [(f"`{s.heading}`" if s.heading else "Top level", s) for s in _sections(Scenario)]
    lines = [_MARKDOWN_INTRODUCTION]
    for title, section in [*titled, ("File options", options)]:
        lines += [f"## {title}", "", section.description, ""]
        lines += ["| key | default | values | meaning |", "| --- | --- | --- | --- |"]
        for key in section.keys:
            cells = f"`{key.name}`", key.default and f"`{key.default}`", key.values, key.description
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
        lines.append("")
    return "\n".join(lines)


def _sections(model: type[BaseModel]) -> Iterator[_Section]:
    yield _Section("", _summary(model), list(_keys(model, "")))
    yield from _inner_sections(model, "")


def _inner_sections(model: type[BaseModel], prefix: str) -> Iterator[_Section]:
    for name, field in model.model_fields.items():
        # An entry of `per_ap` has the keys of its section.
        if name != "per_ap" and (inner := submodel(field.annotation)):
            heading = f"[[{prefix}{name}]]" if isinstance(field.default, list) else f"[{prefix}{name}]"
            optional = not isinstance(field.default, BaseModel)
            yield _Section(heading, _summary(inner), list(_keys(inner, f"{prefix}{name}.")), optional)
            yield from _inner_sections(inner, f"{prefix}{name}.")


def _keys(model: type[BaseModel], prefix: str) -> Iterator[_Key]:
    for name, field in model.model_fields.items():
        if model is Scenario and submodel(field.annotation):
            continue
        if prefix + name in _LOADER_KEYS:
            yield _LOADER_KEYS[prefix + name]
        schema = TypeAdapter(field.rebuild_annotation()).json_schema()
        values = _FILE if prefix + name in DATA_KEYS or name in _FILE_NOTES else _values(schema)
        if prefix + name == RICIAN_K:
            values = _values(schema).replace("list", _FILE)
        description = (field.description or "") + (" Required." if field.is_required() else _FILE_NOTES.get(name, ""))
        yield _Key(name, _default(field), values, description)


def _default(field: FieldInfo) -> str:
    if field.is_required() or field.default is None:
        return ""
    return _number(field.default) if isinstance(field.default, float) else json.dumps(field.default)


def _values(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return ", or ".join(_values(member) for member in schema["anyOf"] if member.get("type") != "null")
    if "const" in schema:
        return f"`{json.dumps(schema['const'])}`"
    if "enum" in schema:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in schema["enum"])
    kind: str = schema.get("type", "object")
    bounds = ", ".join(f"{sign} {_number(schema[name])}" for name, sign in _BOUNDS.items() if name in schema)
    return f"{_TYPES.get(kind, kind)} {bounds}".strip()


def _number(value: float) -> str:
    """Short where that is exact, as in 2.4e9."""
    short = f"{value:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
    return short if float(short) == value else str(value)


def _summary(model: type[BaseModel]) -> str:
    return " ".join((model.__doc__ or "").partition("\n\n")[0].split())


def _comment(text: str) -> list[str]:
    """A TOML comment. Its `##` tells an explanation from a key that is commented out."""
    text = re.sub(r"\[([^]]+)\]\(([\w-]+\.md)[^)]*\)", r"\1 (docs/\2)", text)
    return [f"## {line}" for line in textwrap.wrap(text, _COMMENT_WIDTH, break_on_hyphens=False)]


if __name__ == "__main__":
    page = Path(__file__).parents[2] / "docs" / "scenario.md"
    page.write_text(markdown_reference(), encoding="utf-8", newline="\n")
