"""Turns pydantic's validation errors into messages that name the key and the rule."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cfemu_shared.errors import Complaint, InputError

_MOST_PROBLEMS = 20
_LONGEST_VALUE = 60


def submodel(annotation: Any) -> type[BaseModel] | None:
    """The model inside an annotation such as `Model`, `Model | None` or `list[Model]`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(submodel, get_args(annotation))), None)


def known_fields(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every dotted key of `model`, sections included, with its field."""
    for name, field in model.model_fields.items():
        yield prefix + name, field
        if inner := submodel(field.annotation):
            yield from known_fields(inner, f"{prefix}{name}.")


def known_keys(model: type[BaseModel]) -> Iterator[str]:
    return (key for key, _ in known_fields(model))


def nearest_key(key: str, model: type[BaseModel]) -> str:
    """The known key most like `key`. The last part weighs most, since a key is often in the wrong section."""
    key = key.lower()[:100]

    def likeness(known: str) -> float:
        leaves = SequenceMatcher(None, key.rpartition(".")[2], known.rpartition(".")[2])
        return 2 * leaves.ratio() + SequenceMatcher(None, key, known).ratio()

    return max(known_keys(model), key=likeness)


def input_error(errors: Sequence[Mapping[str, Any]], model: type[BaseModel] | None = None) -> InputError:
    """One error for all that pydantic found. With `model`, an unknown key gets a suggestion."""
    problems: dict[str, Complaint] = {}
    for error in errors[:_MOST_PROBLEMS]:
        key = _key(error)
        # A union reports once per member; the first is the one that users write most.
        problems.setdefault(key, {"key": key, "message": encodable(_message(error, model))})
    text = "\n".join(f"{p['key']}: {p['message']}" if p["key"] else p["message"] for p in problems.values())
    return InputError(text, list(problems.values()))


def _key(error: Mapping[str, Any]) -> str:
    parts = list(error["loc"])
    if error["type"] != "extra_forbidden":
        parts = [part for part in parts if not _is_union_member(part)]
    if error["type"] == "rule":
        parts.append(error["ctx"]["key"])
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:100]}" for part in parts)
    return encodable(key.removeprefix("."))


def _is_union_member(part: int | str) -> bool:
    return isinstance(part, str) and ("[" in part or part.startswith("constrained-") or part == "float")


def _message(error: Mapping[str, Any], model: type[BaseModel] | None) -> str:
    if error["type"] == "extra_forbidden":
        if model is None:
            return "unknown key"
        key = ".".join(part for part in error["loc"] if isinstance(part, str))
        return f"unknown key; the nearest known key is {nearest_key(key, model)}"
    if error["type"] == "missing":
        return "is required"
    if error["type"] in ("rule", "value_error"):
        return str(error["msg"]).removeprefix("Value error, ")
    if error["type"] in ("model_type", "model_attributes_type"):
        return "must be a table of keys and values"
    rule = str(error["msg"]).replace("Input should", "must").replace("List should", "must")
    value = error.get("input")
    if value is None or isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 10**60):
        return f"{rule}, not {repr(value)[:_LONGEST_VALUE]}"
    return rule


def encodable(text: str) -> str:
    """JSON may hold lone surrogates, which cannot be encoded again."""
    return text.encode(errors="backslashreplace").decode()
