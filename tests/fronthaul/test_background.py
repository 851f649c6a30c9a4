"""Others' traffic, as control messages meet it from round to round."""

import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.rounds.phases import SIGNALLING
from tests.fronthaul.trees import measured


@pytest.mark.parametrize("mobility", [None, {"speed_mps": 0}])
def test_an_allocation_finds_its_link_busy_as_often_as_the_load_says(mobility):
    """A frame takes 1 ms, so the frames that are played before a message reach back over several rounds."""
    aps, rounds = 50, 20
    links = [{"node": f"ap{ap}", "background_mbps": 3.6} for ap in range(aps)]
    sections = {"network": measured(aps), "fronthaul": {"rate_mbps": 12, "links": links}, "timing": {"round_ms": 10}}
    played = records(cfemu.Scenario(rounds=rounds, mobility=mobility, **sections), Capture(), phases=SIGNALLING)
    waits = sum((record.arrays["fronthaul_links.queue_max_ms"][aps:] > 0).sum() for record in played)
    assert waits / (aps * rounds) == pytest.approx(0.3, abs=0.05)
