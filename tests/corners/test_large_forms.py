"""The forms that rules take in order to scale, against the plain rules."""

import numpy as np
import pytest

import cfemu
from cfemu_cpu.instruments.spectral.plain_mr import closed_form, monte_carlo
from cfemu_shared.chain.moments import decoding_weights
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario.script import Script
from tests.support import local, plan


@pytest.mark.parametrize("combs", [3, 64, 65, 200])
def test_combs_go_to_the_strongest_and_of_equal_ones_to_the_lower_ue(combs):
    power_dbm = np.random.default_rng(combs).integers(-55, -40, (150, 2))
    radio = {"subcarriers": combs, "cyclic_prefix": 1}
    links = plan(network={"rx_power_dbm": power_dbm}, radio=radio, scheduler={"scheme": "ci"})
    for ap in (0, 1):
        own = links[links.ap == ap]
        assert own.ue[own.offset.argsort()].tolist() == sorted(range(150), key=lambda ue: -power_dbm[ue, ap])[:combs]


def coloured_pilots(power_dbm, size, pilots):
    """Each UE takes the pilot least used at its APs, then the emptiest of those. And whether all found a free one."""
    is_member = (np.argsort(np.argsort(-power_dbm)) < size).astype(int)
    shared_aps = is_member @ is_member.T
    pilot, is_free = np.full(len(power_dbm), -1), True
    for spreads in (False, True):
        for ue in np.argsort(-shared_aps.sum(axis=1), kind="stable"):
            pilot[ue] = -1
            costs = [(shared_aps[ue, pilot == p].sum(), spreads * np.sum(pilot == p), p) for p in range(pilots)]
            uses, _, pilot[ue] = min(costs)
            is_free &= spreads or uses == 0
    return pilot, is_free


@pytest.mark.parametrize("pilots", [2, 5, 9, 16, 23, 40])
def test_pilot_colouring_is_the_plain_rule(pilots):
    power_dbm = np.random.default_rng(pilots).uniform(-70, -40, (40, 7))
    by_size = [coloured_pilots(power_dbm, size, pilots) for size in range(1, 8)]
    expected = [by_size[0][0], *(pilot for pilot, is_free in by_size if is_free)][-1]
    rules = {"scheme": "pool", "association": "all", "pilot_assignment": "colouring", "pilots": pilots}
    assert plan(network={"rx_power_dbm": power_dbm}, scheduler=rules).offset[:40].tolist() == expected.tolist()


@pytest.mark.parametrize(("aps", "ues"), [(3, 7), (5, 5), (9, 4)])
def test_decoding_weights_solve_their_equation_with_more_aps_or_more_ues(aps, ues):
    generator = np.random.default_rng(aps)
    means, scattered = generator.normal(size=(2, aps, ues, 2)) @ [1, 1j], generator.uniform(0.1, 2, (2, aps))
    weights = decoding_weights(means, 2, scattered)
    for mean, noise, weight in zip(means, scattered, weights, strict=True):
        assert (mean @ mean.conj().T + np.diag(noise)) @ weight == pytest.approx(mean[:, 2])


@pytest.mark.parametrize("channel_taps", [1, 5, 16, 40])
def test_the_pilots_near_a_window_are_those_whose_taps_can_land_in_it(monkeypatch, channel_taps):
    monkeypatch.setattr(closed_form, "_PAIRS_AT_ONCE", 20)
    generator, index = np.random.default_rng(channel_taps), np.arange(30)
    slot, start = np.sort(generator.integers(3, size=30)), generator.integers(16, size=30)
    links = Allocation(ap=index, ue=index, offset=start[::-1], slot=slot, taps=generator.integers(1, 17, 30))
    waveform = Waveform(pilot="shift", subcarriers=16, cyclic_prefix=4, symbols=1, boost=False)

    def taps(first, count):
        return {(first + tap) % 16 for tap in range(count)}

    expected = [
        (link, pilot)
        for link in index
        for pilot in index
        if slot[link] == slot[pilot] and taps(links.offset[link], links.taps[link]) & taps(start[pilot], channel_taps)
    ]
    batches = closed_form._near_pilots(links, slot, start, channel_taps, waveform)
    assert [pair for batch in batches for pair in zip(*batch, strict=True)] == expected


def test_monte_carlo_takes_fewer_draws_at_once_where_an_ap_has_no_room_for_more(monkeypatch):
    sections = {"network": {"aps": 1, "ues": 3, "area_m": 10}, "radio": {"powers": "absolute"}}
    exact = local(**sections, spectral_efficiency={})["summary"]["se_uplink_avg"]
    monkeypatch.setattr(monte_carlo, "_SAMPLES_AT_ONCE", 6 * 80 * 5)
    drawn = local(**sections, spectral_efficiency={"method": "monte-carlo"})["summary"]["se_uplink_avg"]
    assert drawn == pytest.approx(exact, rel=0.02)


def test_an_event_that_sets_a_key_of_mobility_keeps_the_trace_and_makes_no_copy():
    events = [{"round": 1, "set": {"mobility.shadowing_step_m": 2}}]
    before, after = Script(cfemu.Scenario(mobility={"trace": [[0, 0, 1, 1], [9, 0, 5, 5]]}, events=events)).stages
    assert after.mobility.shadowing_step_m == 2
    assert after.mobility.trace is before.mobility.trace
