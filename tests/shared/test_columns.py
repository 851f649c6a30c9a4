"""A column takes the same numbers from JSON text as from a list, though each has code of its own."""

import json

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from cfemu_shared.protocol.columns import Counts, Indices, IndicesOrNone
from cfemu_shared.protocol.data import DataPhase
from cfemu_shared.protocol.links import Grants


@pytest.mark.parametrize(
    ("kind", "least", "limit"), [(Indices, 0, 2**24), (IndicesOrNone, -1, 2**24), (Counts, 0, 2**62)]
)
@pytest.mark.parametrize("as_text", [True, False])
def test_integers_are_taken_up_to_their_bounds_and_nothing_else_is(kind, least, limit, as_text):
    column = TypeAdapter(kind)

    def read(values):
        return column.validate_json(json.dumps(values)) if as_text else column.validate_python(values)

    for values in ([], [5, limit - 1, least, 7]):
        assert read(values).dtype == np.int64
        assert read(values).tolist() == values
    for wrong in (least - 1, limit, 2**63, -(2**70), 1.0, True, "1", None, [1]):
        with pytest.raises(ValidationError):
            read([5, wrong, 7])


def test_a_column_shows_its_bounds_and_not_the_description_of_another():
    assert "expect to send" in json.dumps(DataPhase.model_json_schema())
    items = {"type": "integer", "minimum": 0, "exclusiveMaximum": 2**24}
    assert Grants.model_json_schema()["properties"]["slot"] == {"type": "array", "title": "Slot", "items": items}
