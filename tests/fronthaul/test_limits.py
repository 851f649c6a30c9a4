"""Control messages in long chains: their hops grow with the square of the length, and with the retries."""

import pytest

import cfemu
from cfemu_shared import limits
from cfemu_shared.errors import InputError
from tests.fronthaul.trees import measured


def test_retries_that_would_cross_too_many_links_are_refused(monkeypatch):
    """The allocations of a chain of 10 cross 55 links, and a timeout below the round trip sends each four times."""
    monkeypatch.setattr(limits, "MESSAGE_HOPS", 4 * 55)
    fronthaul = {"topology": "chain", "group_size": 10, "delay_ms": 0.1, "timeout_ms": 0.01}
    sections = {"network": measured(10), "fronthaul": fronthaul}
    assert cfemu.run(sections | {"fronthaul": fronthaul | {"retries": 3}}, mode="inprocess")["status"] == "complete"
    with pytest.raises(InputError, match="would cross more than 220 links"):
        cfemu.run(sections | {"fronthaul": fronthaul | {"retries": 4}}, mode="inprocess")
