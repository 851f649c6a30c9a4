"""For each AP of a round: the estimator that its nodes build, and a source of draws of what really happens."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_cpu.instruments.spectral import refusals
from cfemu_cpu.instruments.spectral.draws import (
    ApScene,
    GaussianSource,
    JointMmseSource,
    ModelSource,
    Responses,
    Source,
    UeEstimator,
    WaveformSource,
)
from cfemu_cpu.instruments.spectral.scalar.moments import closed_form_is_exact
from cfemu_cpu.instruments.spectral.subcarriers import sampled_subcarriers
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared import progress
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints, distinct, pair_key, split_key
from cfemu_shared.phy.estimator import HeardPilots, tap_positions, window_taps
from cfemu_shared.phy.pilots import energy_shares
from cfemu_shared.phy.quantiser import quantise_taps, tap_noise_share
from cfemu_shared.phy.receiver import noise_is_white
from cfemu_shared.protocol.links import Channels, Grants
from cfemu_shared.world.statistics import ChannelStatistics
from cfemu_shared.world.truth import bearings

_SUBCARRIERS = 16
# A batch of draws at one AP holds about this many values at most.
_VALUES_AT_ONCE = 2**21
# The interference of so many UEs, the strongest, is computed in every draw.
_STRONG_UES = 32


@dataclass(frozen=True)
class Listener:
    """An AP's estimator and its source of draws. `believed` uses the plan and the known G; 0 bits is unquantised."""

    scene: ApScene
    believed: UeEstimator
    source: Source
    bits_per_tap: int

    def estimates(self, taps: Complexes) -> Responses:
        if self.bits_per_tap:
            taps = quantise_taps(taps, self.believed.estimator.tap_power[..., None], self.bits_per_tap)
        return self.believed.of(taps)


class Listeners:
    """Builds the `Listener` of any AP that carries data. Raises `InputError` if the round cannot be rated."""

    def __init__(self, trained: TrainedRound) -> None:
        self._trained, self._scenario = trained, trained.drop.scenario
        self.aps: list[int] = distinct(trained.links.ap).tolist()
        self._windows = {ap: trained.expectation.windows.between_aps(ap, ap) for ap in self.aps}
        self._heard = {ap: trained.expectation.audible(trained.pilots, ap) for ap in self.aps}
        self._bits_per_tap = self._scenario.quantiser_bits_per_tap
        longest_window = max(int(windows.taps.max()) for windows in self._windows.values())
        self._length = max(trained.drop.model.longest_channel, longest_window)
        refusals.require_exact_arithmetic(trained)
        if trained.settings.bound == "known-estimate":
            refusals.require_expected_pilots(trained, self._one_pilot_a_ue)
        self.subcarriers = sampled_subcarriers(trained.waveform, self._subcarrier_count())
        refusals.require_room(self._values_kept())
        if not self._has_gaussian_source:
            channels = sum(map(len, self._heard.values())) * self._scenario.radio.antennas
            refusals.require_time(trained.settings.draws * trained.air.operations(channels))
        if self._is_joint:
            self._require_small_joint_systems()

    def at(self, ap: int, as_believed: bool = False) -> Listener:
        """The listener of one AP. With `as_believed`, it draws from the network as the nodes believe it to be."""
        progress.allow_stop()
        trained, windows = self._trained, self._windows[ap]
        scene = ApScene(trained, ap, window_taps(windows, trained.waveform), self.subcarriers, self._channels_to(ap))
        expected = self._statistics(scene, windows, windows.channel_taps, windows.energy)
        believed = UeEstimator(scene, expected, tap_noise_share(self._bits_per_tap) if self._bits_per_tap else 0)
        if as_believed and not scene.statistics.is_gaussian:
            return Listener(scene, believed, ModelSource(scene, believed, windows), self._bits_per_tap)
        if as_believed or self.beliefs_are_true:
            return Listener(scene, believed, GaussianSource(scene, believed), self._bits_per_tap)
        pilots = self._heard[ap]
        heard = self._statistics(scene, pilots, trained.drop.taps(pilots.ue, pilots.ap), self._true_energy[pilots.ue])
        source: Source
        if self._has_gaussian_source:
            source = GaussianSource(scene, UeEstimator(scene, heard))
        else:
            source = JointMmseSource(scene, heard) if self._is_joint else WaveformSource(scene, heard)
        return Listener(scene, believed, source, self._bits_per_tap)

    @property
    def heard(self) -> Ints:
        """The UEs whose pilots each AP hears, one AP after the other."""
        return np.concatenate([pilots.ue for pilots in self._heard.values()])

    @cached_property
    def beliefs_are_true(self) -> bool:
        """Whether the nodes' statistics are exact, so that the drawn part of each channel is its estimate."""
        radio = self._scenario.radio
        mistaken = radio.tap_error_std or radio.tap_error_mean or not self._trained.has_expected_pilots
        return self._has_gaussian_source and not mistaken and not self._bits_per_tap

    @cached_property
    def draws_at_once(self) -> int:
        """The draws in a batch: as many as fit into the memory that is allowed for any one AP."""
        trained, radio = self._trained, self._scenario.radio
        pilots = max(max(len(self._windows[ap]), len(self._heard[ap])) for ap in self.aps)
        values = pilots * max(self._length + 2 * trained.air.lead, len(self.subcarriers))
        if not self._has_gaussian_source:
            values += 2 * len(trained.expectation.slots(self.aps[0])) * radio.pilot_samples
        return max(_VALUES_AT_ONCE // (values * radio.antennas), 1)

    @cached_property
    def weak_draws(self) -> int:
        """How many of the draws include the weak interferers. Fewer add no bias, and bound the cost of a UE."""
        draws, parts = self._trained.settings.draws, int(self._trained.sends.sum()) // _STRONG_UES
        # The known-estimate bound takes a logarithm, and so needs all interference in each draw.
        return draws if self._trained.settings.bound != "uatf" else min(max(draws // max(parts, 1), 16), draws)

    def strong(self, gain: Floats) -> Bools:
        """Marks the senders whose interference is computed in every draw: those of highest `gain`. Shape (K,)."""
        sends = self._trained.sends
        if self.weak_draws == self._trained.settings.draws:
            return sends.copy()
        strong = np.zeros(len(sends), dtype=bool)
        strong[np.argsort(-gain * sends, kind="stable")[:_STRONG_UES]] = True
        return strong & sends

    @cached_property
    def _one_pilot_a_ue(self) -> bool:
        return all(len(distinct(pilots.ue)) == len(pilots) for pilots in self._heard.values())

    @cached_property
    def _has_gaussian_source(self) -> bool:
        trained = self._trained
        exact = closed_form_is_exact(trained.drop, trained.waveform, trained.grants) and self._one_pilot_a_ue
        return trained.settings.method == "auto" and exact and noise_is_white(trained.waveform)

    @property
    def _is_joint(self) -> bool:
        return self._trained.settings.bound == "known-estimate" and not self._has_gaussian_source

    @cached_property
    def _true_energy(self) -> Floats:
        return energy_shares(self._trained.pilots, self._scenario)

    def _channels_to(self, ap: int) -> ChannelStatistics:
        drop, ue = self._trained.drop, np.arange(self._scenario.network.ues)
        aps = np.full(len(ue), ap)
        channels = Channels(ap=aps, ue=ue, taps=drop.taps(ue, aps), gain=self._trained.gain[:, ap])
        return ChannelStatistics(drop.model, channels, bearings(drop, channels))

    def _statistics(self, scene: ApScene, pilots: Grants, lengths: Ints, energy: Floats) -> HeardPilots:
        by_tap = scene.statistics.covariance_by_tap(pilots)
        return HeardPilots(pilots, self._tap_powers(pilots, lengths), scene.covariance[pilots.ue], energy, by_tap)

    def _tap_powers(self, pilots: Grants, lengths: Ints) -> Floats:
        return self._trained.drop.model.tap_powers(pilots, lengths, self._length)

    def _subcarrier_count(self) -> int:
        """How many subcarriers to compute rates on. One is enough if all have the same statistics."""
        if self._length == 1 and not np.any(self._scenario.radio.timing_error_samples):
            return 1
        is_alike = self._has_gaussian_source and not self._bits_per_tap and all(map(self._is_aligned, self.aps))
        return 1 if is_alike else _SUBCARRIERS

    def _is_aligned(self, ap: int) -> bool:
        """Whether all overlapping taps have the same delay in their channels. If not, their phases vary with ν."""
        trained, windows, heard = self._trained, self._windows[ap], self._heard[ap]
        pilots = Grants.concat([Grants.of(windows), heard])
        lengths = [windows.channel_taps, trained.drop.taps(heard.ue, heard.ap)]
        pilot, tap = np.nonzero(self._tap_powers(pilots, np.concatenate(lengths)))
        _, place = np.unique(tap_positions(pilots, self._length, trained.waveform)[pilot, tap], return_inverse=True)
        places, _ = split_key(distinct(pair_key(place, tap)))
        return len(places) == len(distinct(places))

    def _require_small_joint_systems(self) -> None:
        """The joint estimator solves for all taps that pilots share: those of a slot of shifts, or of one window."""
        waveform, antennas, operations = self._trained.waveform, self._scenario.radio.antennas, 0
        for ap in self.aps:
            read = len(window_taps(self._windows[ap], waveform))
            shared = read if waveform.pilot == "shift" else min(read, self._length)
            covariances = len(self._heard[ap]) * self._length * max(self._length, shared)
            refusals.require_room(max((shared * antennas) ** 2, covariances))
            operations += read * antennas * (shared * antennas) ** 2 + covariances * shared
        refusals.require_time(operations)

    def _values_kept(self) -> int:
        """The complex numbers in the statistics of all APs, and in the moments of the gains."""
        trained, ues, count = self._trained, self._scenario.network.ues, len(self.subcarriers)
        pilots = sum(map(len, self._windows.values()))
        matrices = pilots * self._length + len(self.aps) * ues * (1 if self._has_gaussian_source else count)
        if self._is_joint:
            waveform = trained.waveform
            matrices += pilots * count * (waveform.subcarriers if waveform.pilot == "shift" else self._length)
        combiners = ues if trained.settings.is_central else len(trained.links)
        return int(matrices * self._scenario.radio.antennas**2 + combiners * ues * count)


def batches(draws: range, size: int) -> Iterator[range]:
    for start in range(0, len(draws), size):
        yield draws[start : start + size]
