"""For each AP of a round: the estimator that its nodes build, and a source of draws of what really happens."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_cpu.instruments.spectral import refusals
from cfemu_cpu.instruments.spectral.draws import ApScene, JointMmseSource, WaveformSource
from cfemu_cpu.instruments.spectral.subcarriers import sampled_subcarriers
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_cpu.node.expected import Responses, Source, source_of
from cfemu_shared import progress, streams
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints, distinct, pair_key, split_key
from cfemu_shared.chain.estimators import MMSE
from cfemu_shared.chain.quantisers import quantise_taps
from cfemu_shared.phy.any_estimator import estimator_of
from cfemu_shared.phy.estimator import Estimator, TapModel
from cfemu_shared.phy.receiver import noise_is_white
from cfemu_shared.phy.windows import read_taps, tap_positions
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.links import Channels
from cfemu_shared.world.statistics import ChannelStatistics
from cfemu_shared.world.truth import bearings

_SUBCARRIERS = 16
# A batch of draws at one AP holds about this many values at most.
_VALUES_AT_ONCE = 2**21
# The interference of so many UEs, the strongest, is computed in every draw.
_STRONG_UES = 32


@dataclass(frozen=True)
class SimulatedAp:
    """An AP's `estimator`, which follows the plan and the known G, and its `source` of draws.

    Its taps are quantised to `bits_per_tap`, unless that is 0, with the steps for their expected `tap_power`.
    Its estimates and their errors are those of data with the `believed_shares` (K,) of the full powers, if it has any.
    """

    index: int
    statistics: ChannelStatistics  # Of its channels to all UEs.
    estimator: Estimator
    source: Source
    subcarriers: Ints
    tap_power: Floats
    bits_per_tap: int
    believed_shares: Floats | None = None

    @property
    def rest(self) -> Complexes:
        """The covariance of the part of each UE's channel that is not drawn. Shape (K, P or 1, M, M)."""
        return self.source.rest(self.statistics.channels)

    @property
    def errors(self) -> Complexes:
        """C of each UE. Shape (K, M, M)."""
        errors, shares = self.estimator.errors(self.statistics.channels), self.believed_shares
        return errors if shares is None else errors * shares[:, None, None]

    def estimates(self, taps: Complexes) -> Responses:
        if self.bits_per_tap:
            taps = quantise_taps(taps, self.tap_power[..., None], self.bits_per_tap)

        def responses(ues: Ints) -> Complexes:
            found, shares = self.estimator.frequency_responses(taps, ues, self.subcarriers), self.believed_shares
            return found if shares is None else found * np.sqrt(shares[ues, None])

        return responses


class Simulation:
    """Simulates the training of any AP that carries data. Raises `InputError` if the round cannot be rated."""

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
        if not (self._has_tap_model or trained.is_expected):
            channels = sum(map(len, self._heard.values())) * self._scenario.radio.antennas
            refusals.require_time(trained.settings.draws * trained.air.operations(channels))
        if self._is_joint:
            self._require_small_joint_systems()

    def at(self, ap: int, as_believed: bool = False) -> SimulatedAp:
        """One AP. With `as_believed`, it draws from the network as the nodes believe it to be."""
        progress.allow_stop()
        trained, windows, statistics = self._trained, self._windows[ap], self._channels_to(ap)
        expected = TapModel(windows, statistics, trained.waveform, length=self._length)
        estimator = estimator_of(expected, trained.estimation, self._bits_per_tap)
        # A rule that saw the draws which rate it would fit their noise.
        purpose = "terms" if trained.is_expected else "rates"
        generator = streams.generator(trained.air.seed, f"{purpose}-{ap}", trained.air.round_index)
        if as_believed or trained.is_expected or self.beliefs_are_true:
            # The channels go with the taps as they are received, before any quantiser.
            source = source_of(expected, self.subcarriers, generator, None if self._bits_per_tap else estimator)
        elif self._has_tap_model:
            real = TapModel(
                windows, statistics, trained.waveform, pilots=trained.as_sent(self._heard[ap]), length=self._length
            )
            source = source_of(real, self.subcarriers, generator)
        else:
            scene = ApScene(trained, windows, trained.as_sent(self._heard[ap]), self.subcarriers, statistics)
            source = JointMmseSource(scene) if self._is_joint else WaveformSource(scene)
        return SimulatedAp(
            ap, statistics, estimator, source, self.subcarriers, expected.power.copy(), self._bits_per_tap
        )

    @property
    def heard(self) -> Ints:
        """The UEs whose pilots each AP hears, one AP after the other."""
        return np.concatenate([pilots.ue for pilots in self._heard.values()])

    @cached_property
    def beliefs_are_true(self) -> bool:
        """Whether the nodes' statistics are exact."""
        radio = self._scenario.radio
        mistaken = radio.tap_error_std or radio.tap_error_mean or not self._trained.has_expected_pilots
        return self._has_tap_model and not mistaken and not self._bits_per_tap

    @property
    def draws_the_estimates(self) -> bool:
        """Whether the drawn part of each channel, E[H | taps], is its estimate."""
        return self.beliefs_are_true and self._trained.drop.model.is_gaussian and self._trained.estimation is MMSE

    @cached_property
    def draws_at_once(self) -> int:
        """The draws in a batch: as many as fit into the memory that is allowed for any one AP."""
        trained, radio = self._trained, self._scenario.radio
        pilots = max(max(len(self._windows[ap]), len(self._heard[ap])) for ap in self.aps)
        values = pilots * max(self._length + 2 * trained.air.lead, len(self.subcarriers))
        if not self._has_tap_model:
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
    def _has_tap_model(self) -> bool:
        """Whether a `TapModel` describes the received taps exactly, so that no draw needs the air."""
        return self._trained.has_closed_form and self._one_pilot_a_ue and noise_is_white(self._trained.waveform)

    @property
    def _is_joint(self) -> bool:
        return self._trained.settings.bound == "known-estimate" and not self._has_tap_model

    def _channels_to(self, ap: int) -> ChannelStatistics:
        drop, ue = self._trained.drop, np.arange(self._scenario.network.ues)
        aps = np.full(len(ue), ap)
        channels = Channels(ap=aps, ue=ue, taps=drop.taps(ue, aps), gain=self._trained.gain[:, ap])
        return ChannelStatistics(drop.model, channels, bearings(drop, channels))

    def _subcarrier_count(self) -> int:
        """How many subcarriers to compute rates on. One is enough if all have the same statistics."""
        if self._length == 1 and not np.any(self._scenario.radio.timing_error_samples):
            return 1
        is_mmse = self._has_tap_model and self._trained.estimation is MMSE and not self._bits_per_tap
        return 1 if is_mmse and all(map(self._is_aligned, self.aps)) else _SUBCARRIERS

    def _is_aligned(self, ap: int) -> bool:
        """Whether all overlapping taps have the same delay in their channels. If not, their phases vary with ν."""
        trained = self._trained
        pilots = Windows.concat([self._windows[ap], trained.as_sent(self._heard[ap])])
        pilot, tap = np.nonzero(trained.gaussian_taps.tap_powers(pilots.channel_taps, self._length))
        positions = tap_positions(pilots, self._length, distinct(pair_key(pilots.ap, pilots.slot)), trained.waveform)
        _, place = np.unique(positions[pilot, tap], return_inverse=True)
        places, _ = split_key(distinct(pair_key(place, tap)))
        return len(places) == len(distinct(places))

    def _require_small_joint_systems(self) -> None:
        """The joint estimator solves for all taps that pilots share: those of a slot of shifts, or of one window."""
        waveform, antennas, operations = self._trained.waveform, self._scenario.radio.antennas, 0
        for ap in self.aps:
            read = len(read_taps(self._windows[ap], waveform)[0])
            shared = read if waveform.pilot == "shift" else min(read, self._length)
            covariances = len(self._heard[ap]) * self._length * max(self._length, shared)
            refusals.require_room(max((shared * antennas) ** 2, covariances))
            operations += read * antennas * (shared * antennas) ** 2 + covariances * shared
        refusals.require_time(operations)

    def _values_kept(self) -> int:
        """The complex numbers in the statistics of all APs, and in the moments of the gains."""
        trained, ues, count = self._trained, self._scenario.network.ues, len(self.subcarriers)
        pilots = sum(map(len, self._windows.values()))
        matrices = pilots * self._length + len(self.aps) * ues * (1 if self._has_tap_model else count)
        if self._is_joint:
            waveform = trained.waveform
            matrices += pilots * count * (waveform.subcarriers if waveform.pilot == "shift" else self._length)
        combiners = ues if trained.settings.is_central else len(trained.links)
        return int(matrices * self._scenario.radio.antennas**2 + combiners * ues * count)
