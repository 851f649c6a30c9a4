"""Data packets on the emulated fronthaul, against the shares and times that follow from its settings."""

import numpy as np
import pytest

from cfemu_shared.protocol.messages import Attempts, Fate, Queues
from cfemu_shared.protocol.table import Table
from cfemu_shared.scenario import Fronthaul
from cfemu_shared.world.transport.stream import ControlTraffic, OfferedTraffic, PacketFate, Stream

ON_TIME, LATE, DROPPED, LOST = PacketFate
# A packet of 1,000 bits every 10 µs is 100 Mbit/s.
SYMBOL_NS, BITS = 10_000, 1000


def sent(aps=1, symbols=12, window_ms=0.5, round_index=0, reports=(), fate=0, busy_ns=0, down=(), **settings):
    """`reports` are the times and bits of AP 0's control messages."""
    due_ns = SYMBOL_NS * np.arange(1, symbols + 1)
    offer = OfferedTraffic(np.arange(aps), np.full((aps, symbols), BITS), due_ns, SYMBOL_NS, round(window_ms * 1e6))
    sent_ns, bits = np.array(reports, dtype=int).reshape(-1, 2).T
    columns = dict.fromkeys(Attempts.model_fields, 0 * bits) | {
        "sent_ns": sent_ns,
        "bits": bits,
        "fate": 0 * bits + fate,
    }
    control = ControlTraffic(Queues.of(Table(ap=offer.aps), busy_ns=busy_ns, lost_last=0), Attempts(**columns))
    return Stream(Fronthaul(**settings), seed=1).send(round_index, offer, control, np.array(down, dtype=int))


@pytest.mark.parametrize("symbols", [1, 2, 12])
@pytest.mark.parametrize("share", [0.1, 0.37, 0.5, 0.93, 1, 3])
def test_a_slow_link_delivers_its_share_however_short_the_burst_and_long_the_window(share, symbols):
    fate = sent(aps=4000, symbols=symbols, window_ms=100, rate_mbps=100 * share).fate
    assert np.mean(fate == ON_TIME) == pytest.approx(min(share, 1), abs=0.02 if share < 1 else 0)
    assert np.isin(fate, (ON_TIME, DROPPED)).all()


@pytest.mark.parametrize("share", [0.25, 0.5, 1])
def test_a_shared_link_delivers_its_share_and_starves_no_ap(share):
    fate = sent(aps=9, symbols=1000, shared=True, rate_mbps=900 * share).fate
    assert np.mean(fate == ON_TIME) == pytest.approx(share, abs=2e-4)
    assert np.mean(fate == ON_TIME, axis=1) == pytest.approx(share, abs=0.05)


def test_a_link_never_sends_two_packets_at_once():
    packets = sent(aps=5, symbols=200, shared=True, rate_mbps=130, reports=[(0, 9000), (500_000, 3000)])
    left = packets.fate == ON_TIME
    spans = sorted(
        [*zip(packets.sent_ns[left], packets.arrival_ns[left], strict=True), (0, 69_231), (500_000, 523_077)]
    )
    starts_ns, ends_ns = np.array(spans).T
    assert left.sum() == pytest.approx(260, abs=1)
    assert (starts_ns[1:] >= ends_ns[:-1]).all()


def test_times_worked_out_by_hand():
    """A report holds the link until 25 µs, and its retry from 44 to 54 µs. A packet takes 5 µs."""
    packets = sent(symbols=5, rate_mbps=200, delay_ms=0.1, reports=[(5000, 4000), (44_000, 2000)])
    assert packets.sent_ns.tolist() == [[25_000, 30_000, 35_000, 54_000, 59_000]]
    assert packets.arrival_ns.tolist() == [[130_000, 135_000, 140_000, 159_000, 164_000]]
    tight = sent(symbols=5, window_ms=0.115, rate_mbps=200, delay_ms=0.1, reports=[(5000, 4000)])
    assert tight.fate.tolist() == [[DROPPED, ON_TIME, ON_TIME, ON_TIME, ON_TIME]]
    assert sent(symbols=2, rate_mbps=200, busy_ns=22_000, queue_ms=0.01).fate.tolist() == [[DROPPED, ON_TIME]]


@pytest.mark.parametrize("per_ap", [[], [{"ap": 0, "retries": 1}]])
@pytest.mark.parametrize(("delay_ms", "fate"), [(0.5, ON_TIME), (0.500001, DROPPED)])
def test_the_window_includes_its_edge(delay_ms, fate, per_ap):
    packets = sent(aps=2, delay_ms=delay_ms, per_ap=per_ap, down=[1])
    assert packets.fate.tolist() == [[fate] * 12, [LOST] * 12]
    assert fate == DROPPED or (packets.arrival_ns[0] == packets.sent_ns[0] + 500_000).all()


@pytest.mark.parametrize(("rate_mbps", "share"), [(None, 1), (50, 0.5)])
def test_jitter_and_loss_take_their_shares_of_what_the_link_can_send(rate_mbps, share):
    fate = sent(aps=3000, window_ms=5, delay_ms=2, jitter_ms=10, loss=0.2, retries=5, rate_mbps=rate_mbps).fate
    found = np.bincount(fate.ravel(), minlength=4) / fate.size
    assert found == pytest.approx([share * 0.8 * 0.3, share * 0.8 * 0.7, 1 - share, share * 0.2], abs=0.01)


@pytest.mark.parametrize(("fate", "chance"), [(Fate.LOST, 0.8), (Fate.DELIVERED, 0.05)])
def test_a_burst_goes_on_from_the_report_into_the_data(fate, chance):
    bursty = {"symbols": 1, "loss": 0.2, "burst_length": 5, "reports": [(0, 100)], "fate": fate}
    lost = [sent(round_index=index, **bursty).fate == LOST for index in range(600)]
    assert np.mean(lost) == pytest.approx(chance, abs=0.05)


def test_losses_come_in_bursts():
    lost = sent(aps=40, symbols=2000, loss=0.2, burst_length=5).fate == LOST
    assert lost.mean() == pytest.approx(0.2, abs=0.015)
    assert lost.sum() / np.count_nonzero(np.diff(lost.astype(int), prepend=0) == 1) == pytest.approx(5, rel=0.06)
