"""The payloads that the CPU sends down: precoded samples, or with the split `local` the users' bits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cfemu_shared.arrays import Bools, Bytes, Complexes, Floats, Ints, run_starts
from cfemu_shared.chain.moments import squared
from cfemu_shared.chain.quantisers import HEADER_BYTES
from cfemu_shared.phy import qam
from cfemu_shared.phy.payload import Payload
from cfemu_shared.phy.rows import Rows, quantised_together
from cfemu_shared.protocol.data import DataFormat
from cfemu_shared.protocol.table import LinkTable


@dataclass(frozen=True)
class Payloads:
    """A packet for each of the ascending `aps` and each symbol, in this order in `data`."""

    aps: Ints
    data: bytes
    packet_bytes: Ints  # (APs,): of one packet in `data`
    bits: Ints  # (APs, symbols): on the emulated fronthaul
    gain: Floats  # (APs,): what restores the power that the samples had before the quantiser

    def marked(self, packets: Bools) -> bytes:
        """The bytes of the marked `packets` (APs, symbols)."""
        if packets.all():
            return self.data
        is_kept = packets.ravel().repeat(self.packet_bytes.repeat(packets.shape[1]))
        return np.frombuffer(self.data, np.uint8)[is_kept].tobytes()


def sample_payloads(
    aps: Ints, samples: Complexes, widths: Ints, form: DataFormat, payload_at: Callable[[int], Payload]
) -> Payloads:
    """The `samples` (APs, symbols, M, values), quantised to each AP's width."""
    rows = Rows.of(widths, form.symbols, payload_at)
    data = b"".join(rows.payloads[run.start].to_bytes(samples[run]) for run in quantised_together(aps, widths, form))
    gain = np.ones(len(aps))
    if form.quantiser != "none" and len(aps):
        # Distortion adds to the power, and must not take an AP past its limit.
        before, after = (squared(each).sum(axis=(1, 2, 3)) for each in (samples, rows.decode(data).samples))
        gain = np.sqrt(np.divide(before, after, out=gain, where=after > 0))
    packet_bytes = np.array([payload.row_bytes for payload in rows.payloads], dtype=np.int64)
    return Payloads(aps, data, packet_bytes, rows.bits(data, np.arange(len(aps))), gain)


def bit_payloads(receivers: LinkTable, labels: Bytes, form: DataFormat) -> Payloads:
    """For each AP, the `labels` (K, symbols, N) of its `receivers`, which are sorted."""
    starts, subcarriers = run_starts(receivers.ap), labels.shape[2]
    data = b"".join(labels[ues].swapaxes(0, 1).tobytes() for ues in np.split(receivers.ue, starts[1:]))
    counts = np.diff(starts, append=len(receivers))
    bits = bit_packet_bits(counts, subcarriers, form)
    return Payloads(receivers.ap[starts], data, counts * subcarriers, bits, np.ones(len(starts)))


def bit_packet_bits(ues: Ints, subcarriers: int, form: DataFormat) -> Ints:
    """The size of a packet with the bits of so many `ues`: whole bytes, and a header. Shape (APs, symbols)."""
    payload_bytes = -(-ues * subcarriers * qam.BITS_PER_SYMBOL[form.modulation] // 8)
    return np.repeat(8 * (HEADER_BYTES + payload_bytes[:, None]), form.symbols, axis=1)
