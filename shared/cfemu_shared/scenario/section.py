"""The base of every scenario section."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator
from pydantic_core import PydanticCustomError

from cfemu_shared.errors import encodable
from cfemu_shared.truth_values import NO_NUMBER, place_of_a_truth_value

_DEEPEST_VALUE = 16


def broken_rule(key: str, message: str) -> PydanticCustomError:
    """An error for a rule that spans several keys. `key`, relative to the section, takes the blame."""
    return PydanticCustomError("rule", "{message}", {"key": encodable(key), "message": encodable(message)})


class Section(BaseModel):
    """A section of a scenario. It is immutable, and refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, validate_default=True)

    @field_validator("*", mode="before")
    @classmethod
    def _plain_values(cls, value: Any, info: ValidationInfo) -> Any:
        if hasattr(value, "tolist"):
            value = value.tolist()
        # Pydantic would read `aps = true` as one AP.
        if isinstance(value, bool) and cls.model_fields[info.field_name or ""].annotation is not bool:
            raise ValueError(NO_NUMBER)
        if isinstance(value, list | tuple) and (place := place_of_a_truth_value(value)):
            raise broken_rule(place, NO_NUMBER)
        return value

    def is_set(self, key: str) -> bool:
        """Whether `key` differs from its default. That it was given says little: a saved result gives all keys."""
        return bool(getattr(self, key) != self.__pydantic_fields__[key].default)


def with_value(table: Any, names: list[str], value: Any) -> Any:
    """A copy of `table` with `value` at the end of the path `names`. A table there gains the keys of a new one."""
    if isinstance(table, Section):
        table = {key: getattr(table, key) for key in table.model_fields_set}
    old = table if isinstance(table, dict) else {}
    if not names:
        return old | dict(value) if isinstance(value, Mapping) else value
    name, *inner_names = names
    return old | {name: with_value(old.get(name), inner_names, value) if inner_names else value}


def as_json(value: Any) -> Any:
    """A free-form value as it comes back from a saved result. Raises `ValueError` if a result cannot hold it."""
    try:
        value = json.loads(json.dumps(value, allow_nan=False, ensure_ascii=False, default=_listed).encode())
    except (TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"must hold only text, finite numbers, true, false, lists and tables ({error})") from None
    if _nests_deeper(value, _DEEPEST_VALUE):
        raise ValueError(f"must nest at most {_DEEPEST_VALUE} levels deep")
    return value


def _listed(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"not {type(value).__name__}")
    return value.tolist()


def _nests_deeper(value: Any, levels: int) -> bool:
    inner = list(value.values()) if isinstance(value, dict) else value
    return isinstance(inner, list) and (levels == 0 or any(_nests_deeper(each, levels - 1) for each in inner))
