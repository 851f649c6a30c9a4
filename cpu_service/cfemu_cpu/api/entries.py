"""Results as JSON in pieces. The rows of one large round would not fit into memory as a whole."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from cfemu_cpu.instruments.record import TABLES, Record, rows_of
from cfemu_shared.arrays import Arrays
from cfemu_shared.scenario import Scenario

ROWS_AT_ONCE = 10_000

_SENT_AT_ONCE = 2**18


def entry_json(record: Record, scenario: Scenario | None, **more: Any) -> Iterator[str]:
    """One round's entry as pieces of JSON: the fields of `record.to_json(scenario)`, then `more`."""
    yield _opened(record.to_json())
    if scenario is not None:
        for name in TABLES:
            pieces = (json.dumps(rows_of(part))[1:-1] for part in in_parts(record.table(name, scenario)))
            yield from _listed(name, ([piece] for piece in pieces))
        more = record.constellation | record.delays | more
    yield _closed(more)


def result_json(
    head: dict[str, Any], records: Iterable[Record], scenario: Scenario | None, **more: Any
) -> Iterator[str]:
    """A result as pieces of JSON: the fields of `head`, then `rounds`, then `more`."""
    yield _opened(head)
    yield from _listed("rounds", (entry_json(record, scenario) for record in records))
    yield _closed(more)


def in_parts(columns: Arrays) -> Iterator[Arrays]:
    """A table, in parts of at most `ROWS_AT_ONCE`. An empty one has one empty part."""
    rows = max(map(len, columns.values()), default=0)
    for start in range(0, max(rows, 1), ROWS_AT_ONCE):
        yield {name: column[start : start + ROWS_AT_ONCE] for name, column in columns.items()}


def json_response(pieces: Iterator[str], headers: dict[str, str] | None = None) -> Response:
    """A JSON response, streamed only if it is long. It computes, so call it from a thread."""
    chunks = _chunks(pieces)
    first = next(chunks)
    if len(first) < _SENT_AT_ONCE:
        return Response(first, media_type="application/json", headers=headers)
    return StreamingResponse(chain([first], chunks), media_type="application/json", headers=headers)


def _chunks(pieces: Iterator[str]) -> Iterator[str]:
    waiting, length = [], 0
    for piece in pieces:
        waiting.append(piece)
        if (length := length + len(piece)) >= _SENT_AT_ONCE:
            yield "".join(waiting)
            waiting, length = [], 0
    yield "".join(waiting)


def _opened(fields: dict[str, Any]) -> str:
    return json.dumps(fields).removesuffix("}")


def _closed(fields: dict[str, Any]) -> str:
    """The last fields of an object. A model writes itself, which is four times as quick for a step's samples."""
    texts = (each.model_dump_json() if isinstance(each, BaseModel) else json.dumps(each) for each in fields.values())
    return "".join(f', "{name}": {text}' for name, text in zip(fields, texts, strict=True)) + "}"


def _listed(name: str, items: Iterable[Iterable[str]]) -> Iterator[str]:
    yield f', "{name}": ['
    for count, pieces in enumerate(items):
        yield ", " if count else ""
        yield from pieces
    yield "]"
