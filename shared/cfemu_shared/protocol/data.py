"""The optional part of the protocol that carries the users' data."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from cfemu_shared import limits
from cfemu_shared.arrays import Ints, distinct, pair_key
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.columns import Counts, Indices, Powers, Shares
from cfemu_shared.protocol.links import Allocation, Channels, WithBearings
from cfemu_shared.protocol.session import Index, NodeRange, RoundMessage, Wire
from cfemu_shared.protocol.table import Model, Table
from cfemu_shared.scenario.blocks import COMBINER_PLACES
from cfemu_shared.scenario.data import MOST_BFP_BITS, MOST_BITS, Directions, Modulation, Rounding, Split

# An estimator divides by a pilot's energy, and a smaller one makes it overflow.
_LEAST_ENERGY = 1e-100

# What a host that can do all this lists in its heartbeat, but for the next two.
FEATURE = "data"
# What an AP host lists if it heeds `widths`.
WIDTHS_FEATURE = "widths"
# What it lists if it heeds `estimator` and `options`, and runs the installed blocks that its heartbeat names.
BLOCKS_FEATURE = "blocks"
# The limit of a UE's I or Q if data follow. No pilot or symbol gets there, and no packet's float32 overflows below it.
LARGEST_SAMPLE = 10_000

BlockName = Annotated[str, Field(max_length=1000)]

_SIZES = struct.Struct("<4Q")


class Observations(Table):
    """Each row is an AP, and a slot in which it listens."""

    slot: Indices


class Timeline(Model):
    """When the data follow the training, and how fast the channels age in between."""

    training_symbols: Index = Field(description="The data begin so many OFDM symbols after slot 0.")
    doppler_hz: Powers = Field(description="The Doppler shift f_D of each UE.")
    observations: Observations = Field(description="Where the APs listen, if only for the estimates of others' UEs.")

    def part(self, aps: NodeRange) -> Self:
        return self.model_copy(update={"observations": self.observations[aps.holds(self.observations.ap)]})


def observations_of(links: Allocation, timeline: Timeline | None) -> Ints:
    """The keys (AP, slot) of the APs that have links: in their own slots, and in those that the timeline adds."""
    if timeline is None:
        return links.observations
    added = timeline.observations.of_aps(distinct(links.ap))
    return distinct(np.concatenate([links.observations, pair_key(added.ap, added.slot)]))


class Windows(Allocation):
    """The pilots that each AP expects, by AP and with its own links first.

    `channel_taps` is G as the nodes know it, and `energy` that of the pilot over that of a whole one.
    """

    channel_taps: Counts
    energy: Powers


class Widths(Table):
    """The bits per real value of some APs, ascending by AP."""

    bits: Counts


class _Extended(Model):
    """A message whose later fields are sent only if they have a value, so that older hosts get what they always got."""

    later_fields: ClassVar[tuple[str, ...]]

    @model_serializer(mode="wrap")
    def _without_unused_fields(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        plain = {name: value for name in self.later_fields if not isinstance(value := getattr(self, name), np.ndarray)}
        unused = [name for name, value in plain.items() if value == self.__pydantic_fields__[name].default]
        return {name: value for name, value in serialise(self).items() if name not in unused}


class DataFormat(_Extended):
    """What the UEs send, and what the APs make of it."""

    symbols: int = Field(ge=1, le=limits.DATA_SYMBOLS)
    modulation: Modulation
    split: Split
    processing: BlockName
    quantiser: BlockName
    bits: int = Field(ge=1, le=MOST_BITS)
    bfp_rounding: Rounding
    bits_per_tap: int = Field(ge=0, lt=64, description="The bits of a reported tap. 0 leaves taps unquantised.")
    estimator: BlockName = Field("mmse", description="Of the local split.")
    options: dict[str, Any] = Field({}, description="For the keyword-only parameters of an installed block.")
    direction: Directions = Field("uplink", description="With `downlink`, the UEs send no data.")

    later_fields = ("estimator", "options", "direction")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.split == "local" and COMBINER_PLACES.get(self.processing) == "cpu":
            raise ValueError("an AP cannot form a combiner of the CPU")
        if self.quantiser == "bfp" and self.bits > MOST_BFP_BITS:
            raise ValueError(f"bits must be at most {MOST_BFP_BITS} with bfp")
        return self


class DataRequest(RoundMessage):
    """Asks a UE host for the data of all its UEs that hold a grant."""

    seed: int = Field(ge=0, lt=2**63)
    symbols: int = Field(ge=1, le=limits.DATA_SYMBOLS)
    modulation: Modulation


class DataPhase(WithBearings, RoundMessage, _Extended):
    """Tells the APs that trained to listen to the data. Their logic gets no more of `channels` than the statistics."""

    format: DataFormat
    channels: Channels = Field(description="From every UE to every AP that trained, at the UE's full power.")
    windows: Windows = Field(description="Empty if the CPU separates the pilots.")
    senders: Indices = Field(description="The UEs that the nodes expect to send.")
    widths: Widths | None = Field(None, description="For each AP that trained, in the place of `format.bits`.")
    iq: bool = Field(False, description="Answer with the received samples too.")
    powers: Shares | None = Field(None, description="The share of its full power that the plan gives each UE.")

    later_fields = ("widths", "iq", "powers", "direct_paths")

    @model_validator(mode="after")
    def _energies_can_divide(self) -> Self:
        if np.any((self.windows.energy > 0) & (self.windows.energy < _LEAST_ENERGY)):
            raise ValueError(f"windows.energy must be 0, or at least {_LEAST_ENERGY:g}")
        return self

    def bits_of(self, aps: Ints) -> Ints:
        """The width of each of these APs, which have trained."""
        widths = self.widths
        return np.full(len(aps), self.format.bits) if widths is None else widths.bits[widths.ap.searchsorted(aps)]

    def part(self, aps: NodeRange) -> Self:
        tables = {name: table for name, table in self if isinstance(table, Table)}
        return self.model_copy(update={name: table[aps.holds(table.ap)] for name, table in tables.items()})


@dataclass(frozen=True)
class Uplink:
    """What ascending APs send to the CPU: for its estimates, and of the data.

    On the wire, little-endian: the lengths of the two parts, then `wire`'s requests and bytes (uint64 each),
    then the parts. If `iq` was asked for, it may follow: complex64, shape (APs, antennas, samples).
    """

    training: bytes = b""
    data: bytes = b""
    wire: Wire = field(default_factory=Wire)
    iq: bytes = b""

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        training, data, iq = (b"".join(getattr(part, name) for part in parts) for name in ("training", "data", "iq"))
        return cls(training, data, iq=iq)

    def to_bytes(self) -> bytes:
        sizes = _SIZES.pack(len(self.training), len(self.data), self.wire.requests, self.wire.bytes)
        return b"".join([sizes, self.training, self.data, self.iq])

    @classmethod
    def from_bytes(cls, frame: bytes, with_iq: bool = False) -> Self:
        if len(frame) < _SIZES.size:
            raise InputError(f"an uplink frame starts with {_SIZES.size} bytes of sizes, but has only {len(frame)}")
        training_bytes, data_bytes, requests, wire_bytes = _SIZES.unpack_from(frame)
        data_start = _SIZES.size + training_bytes
        end = data_start + data_bytes
        if len(frame) < end or (len(frame) > end and not with_iq):
            raise InputError(f"an uplink frame of these sizes has {end} bytes, not {len(frame)}")
        wire = Wire(requests=requests, bytes=wire_bytes)
        return cls(frame[_SIZES.size : data_start], frame[data_start:end], wire, frame[end:])
