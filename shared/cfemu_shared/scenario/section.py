"""The base of every scenario section."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator
from pydantic_core import PydanticCustomError


def broken_rule(key: str, message: str) -> PydanticCustomError:
    """An error for a rule that spans several keys. `key`, relative to the section, takes the blame."""
    return PydanticCustomError("rule", "{message}", {"key": key, "message": message})


class Section(BaseModel):
    """Refuses unknown keys and non-finite numbers, and cannot be changed once built."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, validate_default=True)

    @field_validator("*", mode="before")
    @classmethod
    def _plain_values(cls, value: Any, info: ValidationInfo) -> Any:
        if hasattr(value, "tolist"):
            value = value.tolist()
        # Pydantic would read `aps = true` as one AP.
        if isinstance(value, bool) and cls.model_fields[info.field_name or ""].annotation is not bool:
            raise ValueError("must not be true or false")
        return value

    def is_set(self, key: str) -> bool:
        """Whether it differs from its default. That a key was given says little: a saved result gives them all."""
        return bool(getattr(self, key) != type(self).model_fields[key].default)
