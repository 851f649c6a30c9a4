"""The air of the data against plain convolutions, and its ageing against J₀."""

import numpy as np
import pytest
from scipy.special import j0, jn_zeros, jv

import cfemu
from cfemu_shared.arrays import pair_key
from cfemu_shared.protocol.data import Observations, Timeline
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Channels
from cfemu_shared.scenario import Radio
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.air import Air
from cfemu_shared.world.burst import UplinkBurst
from cfemu_shared.world.doppler import bessel_j, doppler_hz, fading_weights
from cfemu_shared.world.history import World

SYMBOLS, SYMBOL_S = 5, 20 / (16 * 120e3)


@pytest.mark.parametrize("longest_cycles", [1e-3, 0.2, 3, 50])
def test_any_two_instants_have_the_correlation_j0(longest_cycles):
    cycles = np.linspace(-longest_cycles, 0.3 * longest_cycles, 41)
    weights = fading_weights(cycles)
    assert weights.T @ weights == pytest.approx(j0(2 * np.pi * (cycles[:, None] - cycles)), abs=2e-6)
    alone = fading_weights(cycles[30:31])
    assert np.array_equal(np.trim_zeros(weights[:, 30], "b"), alone[:, 0])


@pytest.mark.parametrize(
    ("settings", "longest", "highest_doppler_hz"),
    [
        ({}, 3, 0),
        ({"antennas": 2}, 16, 0),
        ({"timing_error_samples": [-2.5, 0, 30, 1], "carrier_offset_hz": [0, 900, -4000, 0]}, 4, 0),
        ({"profile": "tdl-c", "delay_spread_ns": 800, "antennas": 3}, 1, 0),
        ({"carrier_offset_hz": [0, 900, -4000, 0]}, 7, 9000),
    ],
)
def test_every_ue_reaches_every_ap_by_linear_convolution(settings, longest, highest_doppler_hz):
    radio = Radio(subcarriers=16, cyclic_prefix=4, powers="absolute", **settings)
    doppler = np.linspace(0, highest_doppler_hz, 4)
    air = Air(
        radio,
        1,
        0,
        0,
        longest,
        None,
        Timeline(training_symbols=3, doppler_hz=doppler, observations=Observations.empty()),
    )
    ap, ue = np.divmod(np.delete(np.arange(12), 6), 4)
    channels = Channels(ap=ap, ue=ue, taps=np.full(11, longest), gain=1e4 * (1 + np.arange(11.0)))
    senders = np.array([0, 2, 3])
    samples = np.random.default_rng(0).standard_normal((3, 20 * SYMBOLS, 2)) @ [1, 1j]

    def received(sent):
        burst = UplinkBurst(air, Pilots(0 * senders, senders, sent))
        return np.concatenate([each for _, each in burst.carry(np.arange(3), channels)])

    expected = np.zeros((3, radio.antennas, 20 * SYMBOLS + 200), complex)
    for sender, signal in zip(senders, samples, strict=True):
        offset_hz = np.broadcast_to(radio.carrier_offset_hz, 4)[sender]
        turned = signal * np.exp(2j * np.pi * offset_hz * (np.arange(len(signal)) - 11.5) * SYMBOL_S / 20)
        own = channels[channels.ue == sender]
        for symbol in range(SYMBOLS):
            weights = fading_weights(np.array([doppler[sender] * symbol * SYMBOL_S]))[:, 0]
            taps = sum(weight * air.impulse_responses(own, term) for term, weight in enumerate(weights))
            for link, antenna in np.ndindex(taps.shape[:2]):
                heard = np.convolve(taps[link, antenna], turned[20 * symbol : 20 * symbol + 20])
                expected[own.ap[link], antenna, 20 * symbol : 20 * symbol + len(heard)] += heard
    noise = received(0 * samples)
    assert received(samples) - noise == pytest.approx(expected[..., air.lead : air.lead + 20 * SYMBOLS], abs=1e-9)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("pilot_symbols", [1, 4, 9])
def test_a_pilot_is_as_old_as_the_middle_of_its_slot(pilot_symbols):
    """Two UEs train in turn, and one sends data. Each AP has flat channels of its own, so it is one trial."""
    aps, cycles_per_symbol = np.arange(4000), 0.06
    radio = Radio(subcarriers=16, cyclic_prefix=4, powers="absolute", symbols=pilot_symbols)
    doppler = np.full(2, cycles_per_symbol / SYMBOL_S)
    timeline = Timeline(training_symbols=2 * pilot_symbols, doppler_hz=doppler, observations=Observations.empty())
    air, ues = Air(radio, 1, 0, 0, 1, timeline=timeline), np.arange(2)
    ap, ue = aps.repeat(2), np.tile(ues, len(aps))
    channels = Channels(ap=ap, ue=ue, taps=np.ones_like(ap), gain=np.full(len(ap), 1e8))
    pilots = Pilots(ues, ues, np.ones((2, 20 * pilot_symbols), complex))
    trained = np.concatenate([each.samples[:, 0, 0] for each in air.carry(pair_key(ap, ue), pilots, channels)])
    for slot in ues:
        burst = UplinkBurst(air, Pilots(np.array([0]), ues[[slot]], np.ones((1, 20 * SYMBOLS), complex)))
        data = np.concatenate([each[:, 0, ::20] for _, each in burst.carry(aps, channels)])
        pilot = trained[ue == slot]
        correlation = (pilot.conj() @ data).real / np.linalg.norm(pilot) / np.linalg.norm(data, axis=0)
        age_symbols = (2 * pilot_symbols + np.arange(SYMBOLS) + 0.5) - (slot + 0.5) * pilot_symbols
        assert correlation == pytest.approx(j0(2 * np.pi * cycles_per_symbol * age_symbols), abs=0.04)


def test_each_ue_ages_by_its_own_speed():
    trace = [[0, 0, 0, 0], [0.2, 0, 6, 8], [0.4, 0, 6, 9], [0.1, 1, 0, 0], [1.1, 1, 3, 0]]
    sections = {"network": {"aps": 1, "ues": 3}, "radio": {"doppler_hz": "speed", "carrier_hz": 2.99792458e9}}
    traced = World(Script(cfemu.Scenario(**sections, mobility={"trace": trace})))
    found = [doppler_hz(traced.move_to(index)) for index in range(5)]
    assert found == pytest.approx(np.array([[500, 0, 0], [500, 30, 0], [50, 30, 0], [50, 30, 0], [0, 30, 0]]))
    assert doppler_hz(World(Script(cfemu.Scenario(**sections, mobility={"speed_mps": 7}))).move_to(0)) == pytest.approx(
        [70] * 3
    )


@pytest.mark.parametrize("moved_in", [0, 2])
def test_a_ue_that_is_moved_off_its_trace_has_no_doppler_shift(moved_in):
    """f_D is the number of wavelengths, here of 0.1 m, that a UE goes on to cover in a second."""
    trace = [[0, 0, 0, 0], [1, 0, 30, 0], [0, 1, 0, 5], [1, 1, 0, 25]]
    sections = {"network": {"aps": 1, "ues": 2}, "radio": {"doppler_hz": "speed", "carrier_hz": 2.99792458e9}}
    events = [{"round": moved_in, "ue": 0, "position_m": [3 * moved_in, 0]}]
    world = World(Script(cfemu.Scenario(**sections, mobility={"trace": trace}, events=events)))
    drops = [world.move_to(index) for index in range(6)]
    speeds_mps = np.linalg.norm(np.diff([drop.ue_positions_m for drop in drops], axis=0), axis=-1) / 0.1
    assert speeds_mps == pytest.approx(np.array([[30 * (index < moved_in), 20] for index in range(5)]))
    assert np.array([doppler_hz(drop) for drop in drops[:-1]]) == pytest.approx(speeds_mps / 0.1)


def test_bessel_functions_equal_those_of_scipy():
    x = np.concatenate([[0, 1e-300, 1e-9], jn_zeros(0, 20), jn_zeros(3, 20), np.linspace(-700, 700, 301)])
    assert np.abs(bessel_j(900, x) - jv(np.arange(900)[:, None], x)).max() < 1e-13
    assert all(np.array_equal(bessel_j(900, x)[:, row], bessel_j(900, x[[row]])[:, 0]) for row in (2, 7, 200))
