"""Subcarriers and symbols on O-RAN's grid: resource blocks from the lowest frequency up, and numbered symbols."""

import math

import numpy as np

from cfemu_shared.arrays import Bytes
from cfemu_shared.chain.quantisers import BLOCK_VALUES
from cfemu_shared.phy import block_float
from cfemu_shared.scenario import Radio

_SYMBOLS_PER_SLOT = 14
_SUBFRAME_NS = 10**6
# The slot number has 6 bits, which last up to a spacing of 960 kHz.
_HIGHEST_NUMEROLOGY = 6


def resource_blocks(blocks: Bytes, subcarriers: int, bits: int) -> Bytes:
    """Regroups an AP's blocks, which are in FFT order, so that value i lies at (i − ⌊N/2⌋)·Δf from the carrier.

    Input and output have the shape (..., blocks, bytes of a block), and zeros fill the last block. If N is a multiple
    of 24, whole blocks change places and every value stays exact. Otherwise a resource block joins parts of blocks
    whose exponents may differ, and the finer part is rounded to the common step. Wider mantissas would avoid that, but
    the frames would then be longer than those that the fronthaul carried.
    """
    integers, _ = block_float.decompress(blocks, bits)
    iq = integers.reshape(*blocks.shape[:-2], blocks.shape[-2] * BLOCK_VALUES, 2)
    iq[..., :subcarriers, :] = np.fft.fftshift(iq[..., :subcarriers, :], axes=-2)
    return block_float.compress(iq.reshape(integers.shape), bits, "nearest")


class SymbolCounter:
    """Gives OFDM symbols their frame, subframe, slot and symbol numbers. Ask for them in order of time.

    A subframe of 1 ms has 2^μ slots, for the least numerology μ with 15 kHz·2^μ ≥ Δf. A symbol's number is that of the
    whole symbols that fit into its slot before it. With a prefix under N/14, more than 14 symbols fit into a slot. Each
    then takes the next free number, so the count runs ahead of the clock until the next pause.
    """

    def __init__(self, radio: Radio) -> None:
        numerology = math.ceil(math.log2(radio.subcarrier_spacing_hz / 15e3))
        self._slots_per_subframe = 1 << min(max(numerology, 0), _HIGHEST_NUMEROLOGY)
        self._symbol_ns = radio.symbol_ns
        self._count, self._last_start_ns = -1, 0

    def next(self, start_ns: int) -> tuple[int, int, int, int]:
        """The frame (modulo 256), subframe, slot and symbol of the symbol that begins at `start_ns`."""
        # A precoder's age that was longer than a round, and is cut in mid-run, takes the downlink back in time.
        if start_ns <= self._last_start_ns:
            self._count = -1
        self._last_start_ns = start_ns
        subframes, within_ns = divmod(start_ns, _SUBFRAME_NS)
        # The start was rounded to a nanosecond, perhaps to just before the boundary on which it lies.
        slots, within_slot_ns = divmod(within_ns + 0.75, _SUBFRAME_NS / self._slots_per_subframe)
        slots_so_far = subframes * self._slots_per_subframe + int(slots)
        on_the_clock = slots_so_far * _SYMBOLS_PER_SLOT + min(int(within_slot_ns / self._symbol_ns), _SYMBOLS_PER_SLOT)
        self._count = max(on_the_clock, self._count + 1)

        slots_so_far, symbol = divmod(self._count, _SYMBOLS_PER_SLOT)
        subframes, slot = divmod(slots_so_far, self._slots_per_subframe)
        frame, subframe = divmod(subframes, 10)
        return frame % 256, subframe, slot, symbol
