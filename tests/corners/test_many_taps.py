"""An AP whose channels have more taps than it can hold hears its UEs a few at a time."""

import numpy as np
import pytest

from cfemu_shared import limits, pieces
from cfemu_shared.arrays import pair_key
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Channels
from cfemu_shared.scenario import Radio
from cfemu_shared.world import air
from tests.support import assert_same_rounds, local

LATE = {"antennas": 2, "subcarriers": 16, "cyclic_prefix": 4, "timing_error_samples": 21.5}
ABSOLUTE = LATE | {"powers": "absolute"}


def hold_at_most(monkeypatch, taps):
    monkeypatch.setattr(limits, "TAPS_AT_ONE_AP", taps)
    monkeypatch.setattr(air, "_BATCH_SAMPLES", taps)
    monkeypatch.setattr(pieces, "_VALUES_AT_ONCE", 250)


def test_the_samples_and_the_true_channels_are_those_of_plain_sums(monkeypatch):
    world = air.Air(Radio(**LATE, snr_db=None), seed=1, round_index=0, drop=0, longest_channel=3)
    # The AP in the middle hears all seven UEs, which is one too many.
    ap, ue = np.array([0, *[1] * 7, 2]), np.array([5, *range(7), 0])
    channels = Channels(ap=ap, ue=ue, taps=np.full(9, 3), gain=np.ones(9))
    sent = np.random.default_rng(1).normal(size=(7, 20, 2)) @ [1, 1j]
    pilots = Pilots(np.array([0, 0, 0, 1, 1, 1, 1]), np.arange(7), sent)
    taps = world.impulse_responses(channels)
    expected = np.zeros((3, 2, 2, 20), dtype=complex)
    for link, antenna in np.ndindex(9, 2):
        arriving = np.convolve(taps[link, antenna], sent[ue[link]])
        expected[ap[link], pilots.slot[ue[link]], antenna] += arriving[world.lead :][:20]
    fourier = np.exp(-2j * np.pi * np.outer(np.arange(world.taps) - world.lead, np.arange(16)) / 16)

    hold_at_most(monkeypatch, 6 * 2 * world.taps)
    receptions = list(world.carry(pair_key(*np.divmod(np.arange(6), 2)), pilots, channels))
    assert [each.impulse_responses.shape[-1] for each in receptions] == [world.taps, 16, world.taps]
    assert np.concatenate([each.samples for each in receptions]) == pytest.approx(expected.reshape(6, 2, 20))
    responses = np.concatenate([world.frequency_responses(each.impulse_responses) for each in receptions])
    assert responses == pytest.approx(taps @ fourier)


@pytest.mark.parametrize(
    "sections",
    [
        {"radio": LATE, "scheduler": {"scheme": "master-ap", "pilots": 6}},
        {"radio": ABSOLUTE | {"correlation": "local-scattering", "carrier_offset_hz": 300}},
        {"radio": {"profile": "tdl-a", "delay_spread_ns": 300}, "scheduler": {"scheme": "ci"}},
    ],
    ids=["a pool", "many slots", "no timing error"],
)
def test_a_run_gives_what_it_gives_with_all_taps_at_once(monkeypatch, sections):
    network = {"aps": 4, "ues": 9, "area_m": 40}
    whole = local(network=network, **sections)
    hold_at_most(monkeypatch, 1)
    assert_same_rounds(local(network=network, **sections), whole)
