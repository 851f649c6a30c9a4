"""Sizes of the logical messages, in bits. They have nothing to do with the bytes that cross HTTP."""

from typing import Annotated

from pydantic import Field

from cfemu_shared.arrays import Ints
from cfemu_shared.protocol.table import Model

KIND_BITS = 3
SEQ_BITS = 16
MSE_BITS = 16

Width = Annotated[int, Field(ge=0, le=32)]


def bits_for(values: int) -> int:
    """⌈log₂ values⌉: the width of a field that can take so many values."""
    return (values - 1).bit_length()


class MessageLayout(Model):
    """Widths of the fields that depend on the scenario."""

    ap_bits: Width
    ue_bits: Width
    offset_bits: Width
    slot_bits: Width
    taps_bits: Width

    @property
    def header(self) -> int:
        """The bits of kind, sequence number and AP. An acknowledgement on the fronthaul is only this."""
        return KIND_BITS + SEQ_BITS + self.ap_bits

    @property
    def release(self) -> int:
        """The bits of a release: header and UE. An acknowledgement on the control channel is the same size."""
        return self.header + self.ue_bits

    @property
    def grant(self) -> int:
        return self.release + self.offset_bits + self.slot_bits

    def power_command(self, power_bits: Ints) -> Ints:
        """The bits of a power command: header, UE and the power."""
        return self.release + power_bits

    def allocation(self, links: Ints, power_bits: int = 0) -> Ints:
        """The bits of an allocation: header, number of links, and UE, offset, slot, taps and powers of each."""
        entry = self.ue_bits + self.offset_bits + self.slot_bits + self.taps_bits + power_bits
        return self.header + self.ue_bits + 1 + links * entry

    def report(self, links: Ints, tap_bits: Ints) -> Ints:
        """The bits of a report: header, number of links, UE and MSE of each, and `tap_bits` for the estimates."""
        return self.header + self.ue_bits + 1 + links * (self.ue_bits + MSE_BITS) + tap_bits
