"""Large work goes in pieces, between which it can be stopped. Their size must change no result."""

from contextvars import copy_context

import numpy as np
import pytest

from cfemu.testing.bench import Bench
from cfemu_ap import groups
from cfemu_shared import pieces, progress
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Channels
from cfemu_shared.protocol.messages import Messages
from cfemu_shared.protocol.table import Table
from cfemu_shared.scenario import Control, Radio
from cfemu_shared.world import air, convolution
from cfemu_shared.world.burst import UplinkBurst
from cfemu_shared.world.transport import lane
from cfemu_ue.host import UeHost
from tests.support import assert_same_rounds, local

RADIO = {"powers": "absolute", "antennas": 2, "subcarriers": 16, "cyclic_prefix": 4}
IMPAIRED = RADIO | {"correlation": "local-scattering", "timing_error_samples": 0.4, "carrier_offset_hz": 300}
RETRYING = {"loss": 0.5, "retries": 4, "delay_ms": 1, "jitter_ms": 150, "timeout_ms": 60, "rate_mbps": 1}
POOL = {"scheme": "master-ap", "pilots": 6}
REUSE = {"symbol_reuse": "colouring", "threshold_dbm": -45}


@pytest.mark.parametrize(
    "sections",
    [
        {"radio": IMPAIRED | {"doppler_hz": 900}, "scheduler": POOL, "data": {"symbols": 3, "split": "local"}},
        {"radio": RADIO | {"profile": "exponential"}, "data": {"symbols": 3, "split": "7.2", "quantiser": "bfp"}},
        {"radio": RADIO, "scheduler": {"scheme": "ci"}, "data": {"symbols": 3, "quantiser": "uniform"}},
        {"rounds": 6, "mobility": {}, "control": RETRYING, "fronthaul": RETRYING | {"shared": True, "jitter_ms": 1}},
        {"rounds": 4, "mobility": {"speed_mps": 50}, "control": {"loss": 0.4}, "scheduler": REUSE},
    ],
    ids=["local", "7.2", "taps", "retries", "two pilots in a slot"],
)
@pytest.mark.parametrize("short_taps", [0, 32], ids=["by FFT", "in time"])
def test_the_smallest_pieces_give_what_whole_arrays_give(monkeypatch, sections, short_taps):
    monkeypatch.setattr(convolution, "_SHORT_TAPS", short_taps)
    network = {"aps": 4, "ues": 9, "area_m": 40}
    monkeypatch.setattr(convolution, "_BLOCK_SAMPLES", 2**30)
    whole = local(network=network, **sections)
    monkeypatch.setattr(pieces, "_VALUES_AT_ONCE", 1)
    monkeypatch.setattr(convolution, "_BLOCK_SAMPLES", 100)
    monkeypatch.setattr(lane, "_ATTEMPTS_AT_ONCE", 1)
    monkeypatch.setattr(groups, "_GROUP_SAMPLES", 1)
    assert_same_rounds(local(network=network, **sections), whole)


@pytest.mark.parametrize(
    ("scheduler", "fetched"),
    [({"scheme": "ci"}, [[0, 1], [2, 3], [4]]), ({"scheme": "pool", "association": "all", "pilots": 4}, [[0]])],
)
def test_an_ap_host_fetches_the_pilots_of_a_few_slots_at_a_time_and_none_twice(monkeypatch, scheduler, fetched):
    asked, pilots = [], UeHost.pilots

    def noting(host, run, request):
        asked.append(request.slots.tolist())
        return pilots(host, run, request)

    monkeypatch.setattr(UeHost, "pilots", noting)
    monkeypatch.setattr(groups, "_GROUP_SAMPLES", 2 * 4 * 80)
    local(network={"rx_power_dbm": [[-40] * 5] * 4}, scheduler=scheduler)
    assert asked == fetched


def test_pilots_that_a_ue_host_streams_in_pieces_give_the_numbers_of_one_process():
    sections = {
        "network": {"aps": 3, "ues": 600},
        "radio": {"subcarriers": 4096, "cyclic_prefix": 1},
        "scheduler": {"scheme": "ci", "threshold_dbm": -400},
    }
    with Bench(1, 1, host_timeout_s=60) as bench:
        result = bench.run(sections)
    assert result["incidents"] == []
    # Allocations, signals and training, and the pilots in two groups.
    assert result["rounds"][0]["wire"]["requests"] == 3 + 2
    assert_same_rounds(result, local(**sections))


ONE = np.zeros(1, dtype=np.int64)
AIR = air.Air(Radio(), seed=1, round_index=0, drop=0, longest_channel=1)
CHANNEL = Channels(ap=ONE, ue=ONE, taps=ONE + 1, gain=np.ones(1))
PILOT = Pilots(ONE, ONE, np.ones((1, 80), dtype=np.complex64))


def signal():
    control = lane.Lane("control", Control(loss=0.5), 1, ONE)
    control.send(Messages.of(Table(ap=ONE), **dict.fromkeys(Messages.model_fields, ONE)))
    control.run(1, ONE[:0])


def train():
    list(AIR.carry(ONE, PILOT, CHANNEL))


def carry():
    list(UplinkBurst(AIR, PILOT).carry(ONE, CHANNEL))


@pytest.mark.parametrize("work", [signal, train, carry])
def test_the_work_of_an_ap_host_reports_no_share_and_stops_once_nobody_waits(work):
    shares = []
    with progress.watching(shares.append):
        work()
        as_in_a_thread = copy_context()
    assert not shares
    with pytest.raises(progress.AbandonedError):
        as_in_a_thread.run(work)
