"""The types of a table's columns: NumPy arrays in memory, and lists of numbers in JSON."""

import struct
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from cfemu_shared.arrays import Floats, Ints

INDEX_LIMIT = 2**24


def _column(item: core_schema.CoreSchema, dtype: type, from_json: core_schema.CoreSchema | None) -> GetPydanticSchema:
    def validate(value: Any, from_list: core_schema.ValidatorFunctionWrapHandler) -> Any:
        return np.asarray(value if isinstance(value, np.ndarray) else from_list(value), dtype=dtype)

    as_list = _list_of(item)
    schema = core_schema.json_or_python_schema(
        from_json or core_schema.no_info_after_validator_function(lambda rows: np.array(rows, dtype=dtype), as_list),
        core_schema.no_info_wrap_validator_function(validate, as_list),
        serialization=core_schema.plain_serializer_function_ser_schema(
            np.ndarray.tolist, return_schema=as_list, when_used="json"
        ),
    )
    # Each field gets a copy, since pydantic writes to it.
    return GetPydanticSchema(lambda _source, _handler: {**schema}, lambda _schema, describe: describe(as_list))


def _list_of(item: core_schema.CoreSchema) -> core_schema.CoreSchema:
    return core_schema.list_schema(item, fail_fast=True)


def _integers(least: int, limit: int) -> GetPydanticSchema:
    # Most of a round's JSON is integers, and pydantic takes twice as long if it checks the range of each.
    any_integers = _list_of(core_schema.int_schema(strict=True))
    from_json = core_schema.no_info_after_validator_function(_within(least, limit), any_integers)
    return _column(core_schema.int_schema(ge=least, lt=limit, strict=True), np.int64, from_json)


def _within(least: int, limit: int) -> Callable[[list[int]], Ints]:
    rule = f"must hold whole numbers from {least} to {limit - 1}"

    def as_array(values: list[int]) -> Ints:
        column = np.empty(len(values), dtype=np.int64)
        try:
            # Twice as quick as `np.array`.
            struct.pack_into(f"{len(values)}q", column.data, 0, *values)
        except struct.error:
            raise ValueError(rule) from None
        if len(column) and not least <= column[column.argmin()] <= column[column.argmax()] < limit:
            raise ValueError(rule)
        return column

    return as_array


def _reals(item: core_schema.CoreSchema) -> GetPydanticSchema:
    return _column(item, np.float64, from_json=None)


Indices = Annotated[Ints, _integers(0, INDEX_LIMIT)]
IndicesOrNone = Annotated[Ints, _integers(-1, INDEX_LIMIT)]
Counts = Annotated[Ints, _integers(0, 2**62)]
Powers = Annotated[Floats, _reals(core_schema.float_schema(ge=0, le=1e100, strict=True))]
Shares = Annotated[Floats, _reals(core_schema.float_schema(ge=0, le=1, strict=True))]
SharesOrNone = Annotated[Floats, _reals(core_schema.float_schema(ge=-1, le=1, strict=True))]
_AMPLITUDE = core_schema.float_schema(ge=-1e3, le=1e3, strict=True)
# A list in each row, with an entry for each antenna.
Amplitudes = Annotated[Floats, _reals(core_schema.list_schema(_AMPLITUDE, min_length=1, fail_fast=True))]
Angles = Annotated[Floats, _reals(core_schema.float_schema(ge=-7, le=7, strict=True))]
