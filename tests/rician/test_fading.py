"""The Rician channels that the air draws, against their distribution."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import cfemu
from cfemu_shared.protocol.links import Channels
from cfemu_shared.world.air import Air
from cfemu_shared.world.doppler import fading_weights
from cfemu_shared.world.drop import Site
from cfemu_shared.world.statistics import ChannelStatistics
from cfemu_shared.world.truth import all_channels, bearings
from tests.rician.support import K_DB, array_responses, scenario


def world(played):
    """The air of round 0 and the channels of all links, each of the power 1."""
    drop = Site(played).drop(0)
    channels = all_channels(drop, np.arange(played.network.aps))
    channels = Channels.of(channels, gain=np.ones(len(channels)))
    return Air.of(drop, 0, bearings(drop, channels)), channels


def flat(k_db, **radio):
    network = {"aps": 40, "ues": 100, "rician_k_db": k_db}
    return world(cfemu.Scenario(network=network, radio={"cyclic_prefix": 1, "powers": "absolute"} | radio))


@pytest.mark.parametrize("k_db", [-3, 6, 15])
def test_the_envelope_is_rice_and_the_phase_uniform(k_db):
    air, channels = flat(k_db)
    taps, kappa = air.impulse_responses(channels).ravel(), 10 ** (k_db / 10)
    rice = stats.rice(np.sqrt(2 * kappa), scale=np.sqrt(0.5 / (1 + kappa)))
    assert stats.kstest(np.abs(taps), rice.cdf).pvalue > 0.01
    assert stats.kstest(np.angle(taps), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01
    next_round = replace(air, round_index=1).impulse_responses(channels).ravel()
    assert abs(np.mean(taps * next_round.conj())) < 0.05


def test_the_k_factor_falls_with_the_distance():
    network = {"ap_positions": [[10, 0, 30]], "ue_positions": [[50, 0], [970, 0], [410, 0]], "rician_k_db": "distance"}
    air, _ = world(
        cfemu.Scenario(network=network | {"area_m": 1000, "wrap_around": True}, radio={"powers": "absolute"})
    )
    assert 10 * np.log10(air.bearings.k_factor) == pytest.approx([11.5, 11.5, 13 - 0.03 * np.hypot(400, 30)])


def test_a_direct_path_comes_from_its_ue():
    air, channels = world(scenario({"network.rician_k_db": 100}, antennas=4))
    taps = air.impulse_responses(channels)[..., 0]
    assert taps / taps[:, :1] == pytest.approx(array_responses(4)[channels.ue, channels.ap], abs=1e-3)


def test_narrow_scattering_comes_from_where_the_direct_path_does():
    narrow = {"radio.correlation": "local-scattering", "radio.angular_spread_deg": 0, "network.rician_k_db": 0}
    air, channels = world(scenario(narrow, antennas=4))
    taps = air.impulse_responses(channels)[..., 0]
    assert taps / taps[:, :1] == pytest.approx(array_responses(4)[channels.ue, channels.ap], abs=1e-3)


@pytest.mark.parametrize(("profile", "first_tap"), [("uniform", 0), ("exponential", 0), ("tdl-a", 2)])
def test_the_statistics_are_those_of_the_draws(profile, first_tap):
    radio = {"profile": profile, "correlation": "local-scattering", "subcarriers": 32, "cyclic_prefix": 8}
    air, channels = world(scenario({"network.taps": None} | {f"radio.{k}": v for k, v in radio.items()}, antennas=2))
    statistics, nu = ChannelStatistics(air.model, channels, air.bearings), np.array([0, 5, 16])
    taps = air.impulse_responses(channels, draws=4000).reshape(len(channels), 2, 4000, -1)
    by_tap = statistics.tap_covariances(channels, channels.taps, air.taps)
    for draws, stated in (
        (taps, by_tap),
        (np.fft.fft(taps, 32)[..., nu], statistics.subcarrier_covariances(channels, nu)),
    ):
        assert np.einsum("lmdg,lndg->lgmn", draws, draws.conj()) / 4000 == pytest.approx(stated, abs=0.07)
    assert statistics.covariance(channels) == pytest.approx(by_tap.sum(axis=1))

    kappa, direct = 10 ** (K_DB[channels.ue, channels.ap] / 10), statistics.direct_paths(channels, air.taps)
    assert np.abs(direct[:, first_tap, 0]) ** 2 == pytest.approx(kappa / (1 + kappa))
    assert not np.delete(direct, first_tap, axis=1).any()


@pytest.mark.parametrize("cycles", [0.07, -0.3, 2.6])
def test_doppler_turns_a_direct_path_and_keeps_its_strength(cycles):
    air, channels = flat(100)
    weights = fading_weights(np.array(cycles))
    later = sum(weight * air.impulse_responses(channels, term) for term, weight in enumerate(weights))
    assert np.abs(later) == pytest.approx(1, abs=1e-3)
    correlation = np.mean(later * air.impulse_responses(channels).conj())
    assert correlation == pytest.approx(special.j0(2 * np.pi * cycles), abs=0.04)


MEASURED = {"network.rx_power_dbm": [[-50]]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (MEASURED | {"network.rician_k_db": "distance"}, "needs each link's length"),
        (MEASURED | {"network.rician_k_db": 3, "radio.antennas": 2}, "needs each link's direction"),
        ({"network.paths": [[[[0, 1e-3, 0]]]], "network.rician_k_db": 0}, "which hold any direct path"),
        (MEASURED | {"network.rician_k_db": [[1, 2]]}, "has 2 APs"),
        ({"network.rician_k_db": [[1, 2], [1]]}, "row 1 has 1 cells"),
        ({"network.rician_k_db": 101}, "100"),
        ({"network.rician_k_db": True}, "true"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(cfemu.InputError, match=message):
        cfemu.Scenario.load({}, changes)
