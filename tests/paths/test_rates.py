"""Rates and data on paths, against closed forms and a plain simulation."""

import numpy as np
import pytest
from scipy.special import ndtr

import cfemu
from cfemu.inprocess import records
from tests.cpu.instruments.plain_processing import gains, mmse, uatf
from tests.paths.support import ABSOLUTE, EVERY_LINK, UNIT_SNR, gains_and_delays, link, pulses, random_paths
from tests.support import local

UES, APS, ANTENNAS, SIZE, TAPS = 4, 3, 2, 64, 10
# The 16 that stand for the band.
SUBCARRIERS = np.arange(2, SIZE, 4)


def rates_of(result):
    (entry,) = result["rounds"]
    share = 1 - entry["metrics"]["training_symbols"] / 200
    return np.array([[ue["se_uplink"], ue["se_downlink"]] for ue in entry["ues"]]).T / share


@pytest.mark.parametrize(("snr", "antennas"), [(0.05, 1), (10, 1), (1000, 4)])
def test_one_path_does_not_fade(snr, antennas):
    """With ĥ ∝ h + n and the noise 1/N in n, MR has SINR = M·b/(1/N + 1 + 1/(N·M·b)). Rayleigh fading gives M."""
    paths = [[link(UNIT_SNR * np.sqrt(snr) * np.exp(1j * np.arange(antennas)), [0])]]
    settings = {"draws": 20_000, "ap_power_dbm": 20}
    result = local(network={"paths": paths}, radio=ABSOLUTE, scheduler=EVERY_LINK, spectral_efficiency=settings)
    total = antennas * snr
    expected = np.log2(1 + total / (1 / SIZE + 1 + 1 / (SIZE * total)))
    assert rates_of(result).ravel() == pytest.approx(expected, rel=0.01)


class PlainPaths:
    """Draws every path's phase, adds the taps up where the pilots put them, and estimates tap by tap."""

    def __init__(self, paths, links, is_pool, draws):
        self.links, self.is_pool, self.draws, self.generator = links, is_pool, draws, np.random.default_rng(1)
        self.taps = np.zeros((draws, UES, APS, TAPS, ANTENNAS), complex)
        self.covariance = np.zeros((UES, APS, TAPS, ANTENNAS, ANTENNAS), complex)
        for ue, ap in np.argwhere([[bool(each) for each in row] for row in paths]):
            path_gains, delays = gains_and_delays(paths[ue][ap])
            waves = np.einsum("pg,pm->pgm", pulses(path_gains, delays, TAPS), path_gains / UNIT_SNR)
            turns = np.exp(2j * np.pi * self.generator.random((draws, len(delays))))
            self.taps[:, ue, ap] = np.tensordot(turns, waves, 1)
            self.covariance[ue, ap] = np.einsum("pgm,pgn->gmn", waves, waves.conj())

    def estimates(self):
        """Of the taps, and the covariance of each channel's error."""
        estimates, errors = np.zeros_like(self.taps), self.covariance.sum(axis=2)
        for ap in range(APS):
            heard = [each for each in self.links if self.is_pool or each["ap"] == ap]
            start = {each["ue"]: each["offset"] * (16 if self.is_pool else 1) for each in heard}
            read = {(first + tap) % SIZE for ue, first in start.items() for tap in range(self.length(ue, ap))}
            for delay in read:
                landing = [(ue, (delay - first) % SIZE) for ue, first in start.items() if (delay - first) % SIZE < TAPS]
                noise = self.generator.standard_normal((self.draws, ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2 * SIZE)
                received = noise + sum(self.taps[:, ue, ap, tap] for ue, tap in landing)
                total = np.eye(ANTENNAS) / SIZE + sum(self.covariance[ue, ap, tap] for ue, tap in landing)
                for ue, tap in landing:
                    weights = self.covariance[ue, ap, tap] @ np.linalg.inv(total)
                    estimates[:, ue, ap, tap] = received @ weights.T
                    errors[ue, ap] -= weights @ self.covariance[ue, ap, tap]
        return estimates, errors

    def length(self, ue, ap):
        energy = np.append(0, np.cumsum(np.trace(self.covariance[ue, ap], axis1=1, axis2=2).real))
        return np.argmax(energy >= 0.999 * energy[-1])

    def uplink_rates(self, processing):
        fourier = np.exp(-2j * np.pi * np.outer(SUBCARRIERS, np.arange(TAPS)) / SIZE)
        taps, errors = self.estimates()
        channels, estimates = (np.einsum("ng,dklgm->dnklm", fourier, each) for each in (self.taps, taps))
        errors = np.broadcast_to(errors, (len(SUBCARRIERS), *errors.shape))
        combiners, everyone = np.zeros_like(estimates), np.ones(UES, bool)
        for ue in range(UES):
            its_aps = [each["ap"] for each in self.links if each["ue"] == ue]
            for aps in [its_aps] if processing == "mmse" else [[ap] for ap in its_aps]:
                is_mr = processing == "mr"
                combiners[:, :, ue, aps] = (
                    estimates[:, :, ue, aps] if is_mr else mmse(estimates, errors, ue, aps, everyone)
                )
        return uatf(gains(combiners, channels), np.sum(np.abs(combiners) ** 2, axis=(3, 4)).mean(axis=0))


@pytest.mark.parametrize("processing", ["mr", "l-mmse", "mmse"])
@pytest.mark.parametrize(
    "scheduler",
    # Under APS the links below the mask interfere with no estimate. On the pool, UEs share pilots.
    [{"threshold_dbm": -66}, {"scheme": "pool", "pilots": 2, "association": "all"}],
    ids=["aps", "pool"],
)
def test_rates_are_those_of_a_plain_simulation(scheduler, processing):
    paths, settings = random_paths(UES, APS, ANTENNAS, seed=3), {"processing": processing, "draws": 4000}
    result = local(network={"paths": paths}, radio=ABSOLUTE, scheduler=scheduler, spectral_efficiency=settings)
    links = result["rounds"][0]["links"]
    assert {each["ue"] for each in links} == set(range(UES))
    assert len(links) == 11 if "pilots" in scheduler else len(links) < 9
    plain = PlainPaths(paths, links, is_pool="pilots" in scheduler, draws=4000)
    assert rates_of(result)[0] == pytest.approx(plain.uplink_rates(processing), rel=0.015)


@pytest.mark.parametrize("lsfd", ["opt", "n-opt"])
def test_the_weights_of_the_aps_know_that_one_path_does_not_fade(lsfd):
    """The best weights add the SINRs of the APs. For Rayleigh fading, MR would make a strong AP no better than M."""
    snrs = np.array([1000, 1, 30])
    paths = [[link([UNIT_SNR * np.sqrt(snr)], [0]) for snr in snrs]]
    choices = {"processing": "mr", "lsfd": lsfd}
    result = local(
        network={"paths": paths},
        radio=ABSOLUTE,
        scheduler=EVERY_LINK,
        spectral_efficiency=choices | {"draws": 4000},
        data=choices | {"split": "local", "symbols": 50},
    )
    best = np.sum(snrs / (1 / SIZE + 1 + 1 / (SIZE * snrs)))
    assert rates_of(result)[0] == pytest.approx(np.log2(1 + best), rel=0.01)
    assert result["rounds"][0]["ues"][0]["sinr_db"] == pytest.approx(10 * np.log10(snrs.sum()), abs=0.3)
    assert result["summary"]["evm"] == pytest.approx(snrs.sum() ** -0.5, rel=0.15)


@pytest.mark.parametrize("split", ["taps", "7.2", "8", "local"])
def test_the_bit_errors_of_one_path_are_those_of_noise_alone(split):
    """Q(√(M·b)), where the pilots are long enough for a good estimate. Rayleigh fading would give 0.058."""
    paths = [[link(UNIT_SNR * np.sqrt(2) * np.array([1, 1j]), [0])]]
    radio, data = ABSOLUTE | {"symbols": 16}, {"split": split, "symbols": 150}
    scenario = cfemu.Scenario(rounds=10, network={"paths": paths}, radio=radio, scheduler=EVERY_LINK, data=data)
    ber = np.mean([record.metrics["ber"] for record in records(scenario)])
    assert ber == pytest.approx(ndtr(-2), abs=4 * np.sqrt(ndtr(-2) / (10 * 150 * SIZE * 2)))


@pytest.mark.parametrize("split", ["taps", "local"])
def test_a_weak_echo_from_another_direction_is_estimated_too(split):
    """It is 35 dB down and 25 dB over the noise. An estimator that took it for part of the first path would drop it."""
    strong, weak = 1e3 * np.array([1, 1]), 10**1.25 * np.array([1, -1])
    paths = [[link(UNIT_SNR * np.array([strong, weak]), [0, 4])], [link(UNIT_SNR * weak, [0])]]
    radio, data = ABSOLUTE | {"profile_energy": 1}, {"split": split, "symbols": 20}
    result = local(network={"paths": paths}, radio=radio, scheduler=EVERY_LINK, data=data)
    assert result["rounds"][0]["ues"][1]["sinr_db"] == pytest.approx(10 * np.log10(2 * 10**2.5), abs=0.7)
