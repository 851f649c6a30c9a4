"""A round after its training, as the rates need it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfemu_cpu.instruments.powers import PowersInForce
from cfemu_cpu.instruments.spectral.window import FftWindow
from cfemu_cpu.node.expectation import Expectation, pilots_of
from cfemu_cpu.node.power.precoding import PrecoderPowers
from cfemu_shared import progress
from cfemu_shared.arrays import Bools, Floats, Ints, distinct, pair_key
from cfemu_shared.chain.combiners import Combining
from cfemu_shared.chain.estimators import Estimation
from cfemu_shared.chain.own import Blocks
from cfemu_shared.phy.pilots import energy_shares
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario import SpectralEfficiency
from cfemu_shared.world.air import Air
from cfemu_shared.world.channels import GaussianTaps
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.propagation import full_power_dbm
from cfemu_shared.world.truth import gain_over_noise


class RoundRates(NamedTuple):
    """Each UE's rates (K,), and the share of its AP's power that the downlink spends on each link that carries data."""

    uplink: Floats
    downlink: Floats
    spent: Floats


@dataclass(frozen=True)
class TrainedRound:
    """A round after training. The UEs hold `grants`, APs `cut_off` have no fronthaul, and `heard_from` reported.

    One that `is_expected` has not happened: its draws and its G are the nodes' own. `section` names its blocks.
    """

    settings: SpectralEfficiency
    drop: Drop
    expectation: Expectation
    grants: Grants
    cut_off: Ints
    heard_from: Ints
    powers: PowersInForce
    is_expected: bool = False
    section: str = "spectral_efficiency"

    @property
    def waveform(self) -> Waveform:
        return self.expectation.waveform

    @cached_property
    def air(self) -> Air:
        """The round's air without the links' bearings. Whoever draws channels from it adds those."""
        return Air.of(self.drop, self.expectation.problem.round)

    @cached_property
    def combining(self) -> Combining:
        return Blocks.of(self.drop.scenario).combining(f"{self.section}.processing", self.settings.processing)

    @cached_property
    def estimation(self) -> Estimation:
        scenario = self.drop.scenario
        return Blocks.of(scenario).estimation(f"{self.section}.estimator", scenario.rates_estimator)

    @property
    def gaussian_taps(self) -> GaussianTaps:
        """The scattered taps' statistics, for the closed forms and the bounds. No other fading reaches those."""
        assert self.drop.model.gaussian_taps is not None
        return self.drop.model.gaussian_taps

    def power_spectra(self, ue: Ints, subcarriers: Ints) -> Floats:
        """S(ν) = E|H(ν)|²/gain of these UEs' Gaussian channels, to any AP. Shape (len(ue), len(subcarriers))."""
        return self.gaussian_taps.power_spectrum(subcarriers) * self.air.timing_spectra(ue, subcarriers)

    @cached_property
    def has_closed_form(self) -> bool:
        """Whether the received taps have a known distribution, and the scenario lets the rates use it."""
        model, radio, pilots = self.drop.model, self.drop.scenario.radio, self.pilots
        longest_channel = self.expectation.windows.channel_taps.max() if self.is_expected else model.longest_channel
        return (
            self.settings.method == "auto"
            and model.gaussian_taps is not None
            and model.gaussian_taps.are_independent
            and int(longest_channel) <= radio.cyclic_prefix
            and not np.any(radio.timing_error_samples)
            and not np.any(radio.carrier_offset_hz)
            and len(distinct(pair_key(pilots.slot, pilots.ue))) == len(pilots)
        )

    @cached_property
    def window(self) -> FftWindow:
        return FftWindow(self.air)

    @cached_property
    def links(self) -> Allocation:
        """The links that carry data. The CPU cannot combine what an AP hears without that AP's report."""
        return self._connected.of_aps(self.heard_from) if self.settings.is_central else self._connected

    @cached_property
    def serves(self) -> Bools:
        """Marks the pairs of UE and AP whose link carries data. Shape (K, L)."""
        serves = np.zeros(self.gain.shape, dtype=bool)
        serves[self.links.ue, self.links.ap] = True
        return serves

    @cached_property
    def sends(self) -> Bools:
        """The UEs that send data: those that have an AP, whatever became of its report. Shape (K,)."""
        return np.bincount(self._connected.ue, minlength=len(self.gain)) > 0

    @cached_property
    def sent_shares(self) -> Floats:
        """The share of its pilot's power with which each UE sends data, and 0 if it sends none. Shape (K,)."""
        return self.sends * self.powers.at_ues

    @cached_property
    def precoder_powers(self) -> PrecoderPowers:
        scenario = self.drop.scenario
        pilots = scenario.scheduler.pilots if self.waveform.pilot == "pool" else 1
        return PrecoderPowers(scenario.power, pilots, self.powers.at_aps, self.powers.plan.precoders)

    @cached_property
    def pilots(self) -> Grants:
        """The pilots that the UEs really send."""
        return pilots_of(self.grants)

    def as_sent(self, heard: Grants) -> Windows:
        """Some of the `pilots` as they reach an AP: with the true lengths of their channels, and their true energy."""
        lengths = (self.expectation.problem if self.is_expected else self.drop).taps(heard.ue, heard.ap)
        return Windows.of(heard, taps=lengths, channel_taps=lengths, energy=self._pilot_energy[heard.ue])

    @property
    def has_expected_pilots(self) -> bool:
        """Whether the UEs send just the planned pilots, and each AP that trains holds just its planned links."""
        expected = self.expectation
        planned = expected.plan.of_aps(distinct(expected.listening.ap))
        return all(
            np.array_equal(getattr(real, name), getattr(meant, name))
            for real, meant in ((self.pilots, expected.pilots), (expected.listening, planned))
            for name in ("ap", "ue", "offset", "slot")
        )

    @cached_property
    def gain(self) -> Floats:
        """b: the uplink power of each pair over the noise. Shape (K, L)."""
        network = self.drop.scenario.network
        return gain_over_noise(self.drop, *np.ogrid[: network.ues, : network.aps])

    @property
    def link_powers_mw(self) -> Floats:
        """The received power of each of `links` before power control. The downlink's powers follow these."""
        return np.asarray(10 ** (self.drop.rx_power_dbm[self.links.ue, self.links.ap] / 10))

    @property
    def downlink_noise(self) -> Floats:
        """The noise at each UE, where channels have the gain b and an AP the power 1. Shape (K,)."""
        ue_power_dbm = full_power_dbm(self.drop.rx_power_dbm, self.drop.scenario.radio)
        return np.asarray(10 ** ((ue_power_dbm - self.settings.ap_power_dbm) / 10))

    def report_progress(self, share: float, of_leaks: bool = False) -> None:
        """Reports the share that is done. ICI and ISI, if any, are computed last, and take about half the time."""
        progress.report((of_leaks + share) / 2 if self.window.leaks else share)

    @cached_property
    def _pilot_energy(self) -> Floats:
        return energy_shares(self.pilots, self.drop.scenario)

    @cached_property
    def _connected(self) -> Allocation:
        return self.expectation.listening.without_aps(self.cut_off)
