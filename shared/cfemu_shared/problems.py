"""Turns pydantic's validation errors into messages that name the key and the rule."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cfemu_shared.errors import Complaint, InputError
from cfemu_shared.nearest import nearest

_MOST_PROBLEMS = 20
_LONGEST_VALUE = 60

_TABLE = "a table of keys and values"
_ERRORS_OF_KIND = {
    "a whole number": "int_type int_parsing int_from_float",
    "a number": "float_type float_parsing",
    "true or false": "bool_type bool_parsing",
    "text": "string_type",
    "a list": "list_type tuple_type",
    _TABLE: "dict_type",
}
# Pydantic's own words for these, and for the rules below, are meant for Python programmers.
_KINDS = {error: kind for kind, errors in _ERRORS_OF_KIND.items() for error in errors.split()}
_RULES = {
    "int_parsing_size": "must have fewer digits",
    "invalid_key": "a key must be text",
    "json_invalid": "is not JSON ({error})",
    "string_pattern_mismatch": "must match the pattern {pattern}",
    "string_too_long": "must have at most {max_length} characters",
    "string_too_short": "must have at least {min_length} characters",
    "string_unicode": "must hold only Unicode characters",
    "too_long": "must have at most {max_length} entries, not {actual_length}",
    "too_short": "must have at least {min_length} entries, not {actual_length}",
}
_RANGE_START = re.compile(r"[-+−]?[0-9.]+([eE][-+]?[0-9]+)? *:")
_RANGE_ADVICE = ". A range is written start:step:stop, for a sweep, as in `cfemu sweep --vary radio.snr_db=0:5:30`"


def submodel(annotation: Any) -> type[BaseModel] | None:
    """The model inside an annotation such as `Model`, `Model | None` or `list[Model]`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(submodel, get_args(annotation))), None)


def known_fields(model: type[BaseModel], in_lists: bool = True) -> Iterator[tuple[str, FieldInfo]]:
    """Every dotted key of `model` with its field: sections too, and with `in_lists` the keys of a list's entries."""
    for name, field in model.model_fields.items():
        yield name, field
        if (inner := submodel(field.annotation)) and (in_lists or get_origin(field.annotation) is not list):
            yield from ((f"{name}.{key}", inner_field) for key, inner_field in known_fields(inner, in_lists))


def input_error(
    errors: Sequence[Mapping[str, Any]], model: type[BaseModel] | None = None, more_keys: Sequence[str] = ()
) -> InputError:
    """One error for all that pydantic found.

    With `model`, an unknown key gets a suggestion. `more_keys` are those that the caller takes besides the model's.
    """
    by_key: dict[str, list[Mapping[str, Any]]] = {}
    for error in _without_other_members(errors[:_MOST_PROBLEMS]):
        by_key.setdefault(_key(error), []).append(error)
    problems: list[Complaint] = [
        {"key": key, "message": _message(found, model, more_keys)} for key, found in by_key.items()
    ]
    text = "\n".join(f"{p['key']}: {p['message']}" if p["key"] else p["message"] for p in problems)
    return InputError(text, problems)


def _without_other_members(errors: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """The errors without those of a union's other members: a list with a wrong entry need not be a number."""
    inside_lists = {key[: bracket.start()] for key in map(_key, errors) for bracket in re.finditer(r"\[", key)}
    return [error for error in errors if not (_names_a_member(error) and _key(error) in inside_lists)]


def _names_a_member(error: Mapping[str, Any]) -> bool:
    return error["type"] != "extra_forbidden" and any(map(_is_union_member, error["loc"]))


def _key(error: Mapping[str, Any]) -> str:
    parts = [part for part in error["loc"] if not (_names_a_member(error) and _is_union_member(part))]
    if error["type"] != "rule":
        return spelt_key(parts)
    blamed = error["ctx"]["key"]
    # A rule blames a key within the section, or an entry such as "[3][1]" of the key's own list.
    return spelt_key(parts) + spelt_key([blamed]) if blamed.startswith("[") else spelt_key([*parts, blamed])


def spelt_key(parts: Sequence[int | str]) -> str:
    """The dotted key of a location, such as `events[0].ap`. Invisible characters are escaped."""
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:100]}" for part in parts).removeprefix(".")
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in key)


def _is_union_member(part: int | str) -> bool:
    return isinstance(part, str) and ("[" in part or part.startswith("constrained-") or part in ("float", "int", "str"))


def _message(errors: list[Mapping[str, Any]], model: type[BaseModel] | None, more_keys: Sequence[str]) -> str:
    """The message for one key's errors. A union reports once per member, and users write the first most."""
    # Only the member that takes a list can find fault with its length.
    error = next((each for each in errors if each["type"] in ("too_short", "too_long")), errors[0])
    if error["type"] == "extra_forbidden":
        return "unknown key" + (_advice_on_key(error["loc"], error.get("input"), model, more_keys) if model else "")
    if error["type"] == "missing":
        return "is required"
    if error["type"] in ("rule", "value_error"):
        return str(error["msg"]).removeprefix("Value error, ")
    if error["type"] in ("model_type", "model_attributes_type"):
        return f"must be {_TABLE}"
    if error["type"] in ("too_short", "too_long"):
        return _rule(error)
    value = error.get("input")
    rule = f"must be {' or '.join(dict.fromkeys(map(_kind, errors)))}" if all(map(_kind, errors)) else _rule(error)
    is_range = model is not None and isinstance(value, str) and _RANGE_START.match(value)
    return rule + _not_this(value) + (_RANGE_ADVICE if is_range and _kind(error) else "")


def _kind(error: Mapping[str, Any]) -> str:
    """What the value should have been, or "" if it is of the right kind."""
    return str(error["ctx"]["expected"]) if error["type"] == "literal_error" else _KINDS.get(error["type"], "")


def _rule(error: Mapping[str, Any]) -> str:
    context = error.get("ctx", {})
    if context.get("pattern", "").startswith("^https?://"):
        return "must be a URL, such as http://127.0.0.1:8000"
    if error["type"] in _RULES:
        rule = _RULES[error["type"]].format(**context)
        return rule.replace(" 1 entries", " 1 entry").replace(" 1 characters", " 1 character")
    return str(error["msg"]).replace("Input should", "must")


def _not_this(value: Any) -> str:
    """The end of a message, with the value as a scenario file spells it."""
    if value is None or isinstance(value, bool):
        return f", not {json.dumps(value)}"
    if isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 10**_LONGEST_VALUE):
        text = repr(value)
        return f", not {text[:_LONGEST_VALUE]}{'…' if len(text) > _LONGEST_VALUE else ''}"
    if isinstance(value, list | dict):
        return ", not a list" if isinstance(value, list) else ", not a table"
    return ""


def _advice_on_key(place: Sequence[int | str], value: Any, model: type[BaseModel], more_keys: Sequence[str]) -> str:
    """The nearest key that can stand at `place`, or else where to find them. A list's entry has keys of its own."""
    entry_end = max((index + 1 for index, part in enumerate(place[:-1]) if isinstance(part, int)), default=0)
    entry, names = place[:entry_end], [str(part) for part in place[entry_end:]]
    for name in entry:
        if isinstance(name, str):
            model = submodel(model.model_fields[name].annotation) or model
    known = [key for key, _ in known_fields(model, in_lists=False)] + ([] if entry else list(more_keys))
    key = ".".join(names).lower()[:100]
    if key in known and "." in names[-1]:
        outer, _, inner = names[-1].lower().partition(".")
        return f'; here a dot does not lead into a table, so write {{"{outer}": {{"{inner}": …}}}}'
    # The section that holds the key is no replacement for it.
    others = [candidate for candidate in known if not key.startswith(f"{candidate}.")]
    meant = nearest(key, others)
    if meant is None and isinstance(value, Mapping) and value:
        # A section that does not exist may hold a key that does, as in `channel.shadowing_db`.
        meant = nearest(f"{key}.{next(iter(value))}", others)
    if meant is not None:
        return f"; the nearest known key is {spelt_key([*entry, meant])}"
    # Only a scenario has sections, and too many keys for one line.
    has_sections = any("." in candidate for candidate in known)
    listed = "`cfemu init` writes a file that lists them all" if has_sections else f"The keys are {', '.join(known)}"
    return f", and no known key is like it. {listed}"
