"""A round after its training, as the rates need it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_cpu.instruments.spectral.window import FftWindow
from cfemu_cpu.node.expectation import Expectation, pilots_of
from cfemu_shared import progress
from cfemu_shared.arrays import Bools, Floats, Ints
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario import SpectralEfficiency
from cfemu_shared.world.air import Air
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.propagation import power_backoff_db
from cfemu_shared.world.truth import gain_over_noise


@dataclass(frozen=True)
class TrainedRound:
    """The UEs hold `grants`. The APs `cut_off` have no fronthaul, and the CPU has the reports of `heard_from`."""

    settings: SpectralEfficiency
    drop: Drop
    expectation: Expectation
    grants: Grants
    cut_off: Ints
    heard_from: Ints

    @property
    def waveform(self) -> Waveform:
        return self.expectation.waveform

    @cached_property
    def air(self) -> Air:
        """Without local scattering."""
        return Air.of(self.drop, self.expectation.problem.round)

    @cached_property
    def window(self) -> FftWindow:
        return FftWindow(self.air)

    @cached_property
    def links(self) -> Allocation:
        """Those that carry data. The CPU cannot combine what an AP hears without that AP's report."""
        return self._connected.of_aps(self.heard_from) if self.settings.is_central else self._connected

    @cached_property
    def serves(self) -> Bools:
        """The same as a matrix. Shape (K, L)."""
        serves = np.zeros(self.gain.shape, dtype=bool)
        serves[self.links.ue, self.links.ap] = True
        return serves

    @cached_property
    def sends(self) -> Bools:
        """The UEs that send data: those that have an AP, whatever became of its report. Shape (K,)."""
        return np.bincount(self._connected.ue, minlength=len(self.gain)) > 0

    @cached_property
    def pilots(self) -> Grants:
        """Those that are really on the air."""
        return pilots_of(self.grants)

    @property
    def has_expected_pilots(self) -> bool:
        real, expected = self.pilots, self.expectation.pilots
        return all(np.array_equal(getattr(real, name), getattr(expected, name)) for name in ("slot", "ue", "offset"))

    @cached_property
    def gain(self) -> Floats:
        """b: the uplink power of each pair over the noise. Shape (K, L)."""
        network = self.drop.scenario.network
        return gain_over_noise(self.drop, *np.ogrid[: network.ues, : network.aps])

    @property
    def link_powers_mw(self) -> Floats:
        """Of `links`, before power control. The downlink's powers follow these."""
        return np.asarray(10 ** (self.drop.rx_power_dbm[self.links.ue, self.links.ap] / 10))

    @property
    def downlink_noise(self) -> Floats:
        """The noise at each UE, where channels have the gain b and an AP the power 1. Shape (K,)."""
        radio = self.drop.scenario.radio
        ue_power_dbm = radio.tx_power_dbm - power_backoff_db(self.drop.rx_power_dbm, radio)
        return np.asarray(10 ** ((ue_power_dbm - self.settings.ap_power_dbm) / 10))

    def report_progress(self, share: float, of_leaks: bool = False) -> None:
        """Where data leak, that is measured last, and takes about half of the time."""
        progress.report((of_leaks + share) / 2 if self.window.leaks else share)

    @cached_property
    def _connected(self) -> Allocation:
        return self.expectation.listening.without_aps(self.cut_off)
