"""The downlink of one round at this host's APs. Here their transmitters meet the air."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cfemu_ap.data_plane import DataPlane, solvable_combiners
from cfemu_ap.node.processing import Processing
from cfemu_ap.node.transmitter import link_shares, precode_locally
from cfemu_shared.arrays import Complexes, Ints, distinct, is_ascending, is_in, pair_key
from cfemu_shared.chain.moments import squared
from cfemu_shared.chain.own import Blocks
from cfemu_shared.errors import InputError
from cfemu_shared.phy import qam
from cfemu_shared.phy.ofdm import to_samples
from cfemu_shared.phy.rows import Rows, payload_of
from cfemu_shared.protocol.data import DataPhase
from cfemu_shared.protocol.downlink import SAMPLE, SUM, ApPowers, DownlinkPhase, Radiated
from cfemu_shared.world.burst import DownlinkBurst
from cfemu_shared.world.data_limits import require_few_cycles

# An AP's full power is 1. No precoder gets near this, and no float32 at a UE overflows below it.
_LARGEST_SAMPLE = 1e10


@dataclass(frozen=True)
class DownlinkPlane:
    """The APs that have `trained`, and the message that has `announced` the format and the channels to so many UEs."""

    trained: DataPlane
    announced: DataPhase
    blocks: Blocks
    ues: int

    def transmit(self, phase: DownlinkPhase) -> Radiated:
        self._check(phase)
        # An AP that holds no link has no use for the bits that the CPU sends it.
        transmitters = phase.transmitters.of_aps(distinct(self.trained.links.ap))
        if not len(aps := transmitters.ap):
            return Radiated.nothing()
        form, waveform = self.announced.format, self.trained.waveform
        with np.errstate(over="ignore", invalid="ignore"):
            values = self._precoded(phase, aps) if form.split == "local" else self._unpacked(phase)
            values *= transmitters.gain[:, None, None, None]
        if not np.abs(values).max() <= _LARGEST_SAMPLE:
            raise InputError(f"packets: with their gains and scales, they give a sample beyond {_LARGEST_SAMPLE:g}")
        symbols = values.astype(SAMPLE) if form.split == "8" else to_samples(values, waveform)
        power = squared(symbols[..., waveform.cyclic_prefix :]).mean(axis=(1, 3), dtype=float).sum(axis=1)
        sent = symbols.swapaxes(1, 2).reshape(len(aps), symbols.shape[2], -1)

        air, statistics = self.trained.channels_of(self.announced)
        turned = sent * np.exp(1j * transmitters.phase_rad)[:, None, None]
        burst = DownlinkBurst(air, np.arange(self.ues), form.symbols, phase.age_ms / 1e3, self.trained.kept or None)
        return Radiated(
            sums=burst.carry(aps, turned, statistics.channels).astype(SUM, copy=False).tobytes(),
            powers=ApPowers(ap=aps, power=power),
            iq=sent.tobytes() if phase.iq else b"",
        )

    def _unpacked(self, phase: DownlinkPhase) -> Complexes:
        """The samples that the CPU has precoded. Shape (transmitters, symbols, antennas, values)."""
        form, arrived, antennas = self.announced.format, phase.arrived, self.trained.air.radio.antennas
        payload_at = partial(payload_of, form, self.trained.waveform, antennas, self.blocks)
        rows = Rows.of(self.announced.bits_of(arrived.ap), 1, payload_at)
        if not rows.fit(phase.packets):
            raise InputError("packets: needs one row of finite numbers for each packet that has arrived")
        samples = rows.decode(phase.packets).samples[:, 0]
        values = np.zeros((len(phase.transmitters), form.symbols, *samples.shape[1:]), dtype=np.complex128)
        values[phase.transmitters.ap.searchsorted(arrived.ap), arrived.symbol] = samples
        return values

    def _precoded(self, phase: DownlinkPhase, aps: Ints) -> Complexes:
        """The subcarriers that these APs make of their UEs' bits. Shape (APs, symbols, antennas, N)."""
        trained, announced, arrived = self.trained, self.announced, phase.arrived
        form, size, labels = announced.format, trained.waveform.subcarriers, np.frombuffer(phase.packets, np.uint8)
        ends = np.append(0, phase.label_counts(size).cumsum())
        if len(labels) != ends[-1] or labels.max(initial=0) >= 2 ** qam.BITS_PER_SYMBOL[form.modulation]:
            raise InputError(f"packets: each needs {size} labels of {form.modulation} for each of its AP's receivers")
        if not is_ascending(phase.receivers.key) or not np.array_equal(phase.scales.key, trained.links.key):
            raise InputError("scales: needs a row for each link that the APs hold. These and receivers must ascend")

        _, statistics = trained.channels_of(announced)
        processing = Processing(form, trained.waveform, statistics, distinct(announced.senders), self.blocks)
        values = np.zeros((len(aps), form.symbols, trained.air.radio.antennas, size), dtype=np.complex128)
        for place, ap in enumerate(aps.tolist()):
            first, end = arrived.ap.searchsorted([ap, ap + 1])
            receivers, scales = phase.receivers.between_aps(ap, ap), phase.scales.between_aps(ap, ap)
            own_labels = labels[ends[first] : ends[end]].reshape(end - first, len(receivers), size)
            heard = trained.heard(aps[place : place + 1], announced.windows)
            shares = link_shares(scales, trained.powers.between_aps(ap, ap))
            with solvable_combiners():
                subcarriers = precode_locally(processing, heard, scales, shares, receivers, own_labels, phase.combs)
            values[place, arrived.symbol[first:end]] = subcarriers
        return values

    def _check(self, phase: DownlinkPhase) -> None:
        air, symbols, arrived = self.trained.air, self.announced.format.symbols, phase.arrived
        if not is_ascending(pair_key(arrived.ap, arrived.symbol)) or np.any(arrived.symbol >= symbols):
            raise InputError(f"arrived: must ascend by AP and then by symbol, of which there are {symbols}")
        if phase.packets and not len(arrived):
            raise InputError("packets: must be empty if no packet has arrived")
        if not np.array_equal(phase.transmitters.ap, distinct(arrived.ap)):
            raise InputError("transmitters: needs a row for each AP at which a packet has arrived, ascending")
        if self.announced.format.split != "local" and not is_in(arrived.ap, distinct(self.trained.links.ap)).all():
            raise InputError("arrived: with a central split, only an AP that has trained can have a packet")
        if air.timeline:
            require_few_cycles(air.timeline, self.trained.links.slot, symbols, air.radio, phase.age_ms)
