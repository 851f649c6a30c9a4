"""The uplink of one round at this host's APs. Here their splits meet the air."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from cfemu_ap.node.processing import Heard, Processing
from cfemu_ap.node.splits import Splitter
from cfemu_shared import limits
from cfemu_shared.arrays import Complexes, Ints, distinct, is_in, split_key
from cfemu_shared.chain.own import Blocks
from cfemu_shared.errors import InputError
from cfemu_shared.phy.rows import payload_of, quantised_together
from cfemu_shared.protocol.ap import ApOpening
from cfemu_shared.protocol.data import DataPhase, Timeline, Uplink, Widths, Windows, observations_of
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Allocation, Channels
from cfemu_shared.protocol.power import LinkPowers, PowerBeliefs
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario.data import MOST_BFP_BITS, MOST_BITS
from cfemu_shared.users_code import is_users
from cfemu_shared.world.air import Air
from cfemu_shared.world.burst import KeptResponses, UplinkBurst
from cfemu_shared.world.data_limits import require_few_cycles, require_room_for_data
from cfemu_shared.world.statistics import ChannelStatistics


def require_timeline(timeline: Timeline, links: Allocation, channels: Channels, opening: ApOpening) -> None:
    radio, observations = opening.radio, observations_of(links, timeline)
    if radio.powers != "absolute":
        raise InputError('timeline: data need radio.powers = "absolute"')
    if len(timeline.doppler_hz) != opening.ues:
        raise InputError(f"timeline.doppler_hz: needs one entry for each of {opening.ues} UEs")
    _require_usable(channels, opening.ues)
    if len(observations) * radio.antennas * radio.pilot_samples > limits.DATA_SAMPLES:
        raise InputError(f"timeline.observations: would take more than {limits.DATA_SAMPLES:,} samples")
    _, slots = split_key(observations)
    require_few_cycles(timeline, slots, 0, radio)


def _require_usable(channels: Channels, ues: int) -> None:
    if np.any(channels.gain > 10 ** (limits.RATED_SNR_DB / 10)):
        raise InputError(f"channels.gain: with data it must be at most {limits.RATED_SNR_DB} dB")
    if np.any(channels.ue >= ues):
        raise InputError(f"channels.ue: there are only {ues} UEs")


@contextmanager
def solvable_combiners() -> Iterator[None]:
    """Turns a singular system in one of our combiners into an `InputError`."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        if is_users(error):
            raise
        raise InputError("windows: their pilots are so strong and so alike that no combiner can be formed") from None


@dataclass(frozen=True)
class DataPlane:
    """The uplink of the APs of `links`, which have trained in this `air` and kept the `pilots` that they heard."""

    air: Air
    waveform: Waveform
    links: Allocation
    powers: LinkPowers
    observations: Ints
    pilots: Complexes  # (observations, antennas, samples)
    kept: KeptResponses = field(default_factory=dict)

    def carry(self, phase: DataPhase, sent: Pilots | None, blocks: Blocks) -> Uplink:
        """What the APs send to the CPU: of their pilots, and of the data that the UEs have `sent`, if any."""
        air, statistics = self.channels_of(phase)
        senders, active, form = distinct(phase.senders), distinct(self.links.ap), phase.format
        powers = None if phase.powers is None else PowerBeliefs(phase.powers, self.powers)
        kept = self.kept if form.direction == "both" else None
        received = [(active, None)] if sent is None else UplinkBurst(air, sent, kept).carry(active, statistics.channels)
        parts = []
        for aps, data in received:
            bits = phase.bits_of(aps)
            for run in quantised_together(aps, bits, form):
                heard = self.heard(aps[run], phase.windows, None if data is None else data[run])
                payload = payload_of(form, self.waveform, air.radio.antennas, blocks, int(bits[run.start]))
                processing = Processing(form, self.waveform, statistics, senders, blocks)
                with solvable_combiners():
                    parts.append(Splitter(processing, payload, powers).uplink(heard))
            if phase.iq and data is not None:
                parts.append(Uplink(iq=data.astype("<c8").tobytes()))
        return Uplink.concat(parts)

    def channels_of(self, phase: DataPhase) -> tuple[Air, ChannelStatistics]:
        """The air between these APs and all UEs, and what the nodes know of it."""
        air = replace(self.air, bearings=phase.any_bearings and phase.any_bearings.sorted())
        return air, ChannelStatistics(air.model, phase.channels.sorted(), air.bearings)

    def heard(self, aps: Ints, windows: Windows, data: Complexes | None = None) -> Heard:
        """What a run of neighbouring `aps` has received, with their part of the `windows`."""
        first, last, (listener, _) = aps[0], aps[-1], split_key(self.observations)
        theirs = slice(*listener.searchsorted([first, last + 1]))
        links, windows = self.links.between_aps(first, last), windows.between_aps(first, last)
        return Heard(self.observations[theirs], self.pilots[theirs], data, links, windows)

    def check(self, phase: DataPhase, ues: int) -> None:
        channels, form = phase.channels.sorted(), phase.format
        _require_usable(channels, ues)
        for name, bearings in (("bearings", phase.bearings), ("direct_paths", phase.direct_paths)):
            if bearings is not None and not np.array_equal(bearings.sorted().key, channels.key):
                raise InputError(f"{name}: needs a row for every channel, and no other")
        if np.any(phase.senders >= ues):
            raise InputError(f"senders: there are only {ues} UEs")
        if phase.powers is not None and (len(phase.powers) != ues or np.any(phase.windows.ue >= ues)):
            raise InputError(f"powers: needs one entry for each of {ues} UEs, and no window may be of another")
        if phase.widths is not None:
            self._check_widths(phase.widths, MOST_BFP_BITS if form.quantiser == "bfp" else MOST_BITS)
        if form.split in ("taps", "local"):
            self._check_windows(phase.windows)
        require_room_for_data(self.air, form, self.links, phase.windows, ues)
        if self.air.timeline:
            require_few_cycles(self.air.timeline, self.links.slot, form.symbols, self.air.radio)

    def _check_widths(self, widths: Widths, most: int) -> None:
        if not np.array_equal(widths.ap, distinct(self.links.ap)) or np.any((widths.bits < 1) | (widths.bits > most)):
            raise InputError(f"widths: needs a row for each AP that trained, ascending, with bits from 1 to {most}")

    def _check_windows(self, windows: Windows) -> None:
        if np.any(np.diff(windows.ap) < 0) or not is_in(windows.observations, self.observations).all():
            raise InputError("windows: must ascend by AP, and lie in the slots that were listened to")
        if not is_in(self.links.key, np.sort(windows.key)).all():
            raise InputError("windows: needs a row for every link of the APs")
        if np.any((windows.taps < 1) | (windows.taps > self.waveform.widest_window) | (windows.energy > 1)):
            raise InputError(f"windows: taps must be from 1 to {self.waveform.widest_window}, and energy at most 1")
