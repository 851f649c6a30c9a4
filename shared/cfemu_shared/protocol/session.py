"""What the AP and UE protocols have in common."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from cfemu_shared import limits
from cfemu_shared.arrays import Bools, Ints
from cfemu_shared.protocol.columns import INDEX_LIMIT
from cfemu_shared.protocol.table import Model
from cfemu_shared.scenario.scheduler import PilotKind

Index = Annotated[int, Field(ge=0, lt=INDEX_LIMIT)]
Url = Annotated[str, Field(max_length=300, pattern=r"^https?://[A-Za-z0-9._\[\]:-]+(/[A-Za-z0-9._/-]*)?$")]


class NodeRange(Model):
    """The logical APs or UEs first, …, first + count − 1."""

    first: Index
    count: int = Field(ge=1, le=limits.UES)

    def holds(self, index: Ints) -> Bools:
        return (index >= self.first) & (index < self.first + self.count)


class Waveform(Model):
    """All that a UE must know to turn an offset into samples."""

    model_config = ConfigDict(frozen=True)

    pilot: PilotKind = Field(description="An offset is a cyclic shift, a comb, or a pilot of a fixed pool.")
    subcarriers: int = Field(ge=2, le=limits.SUBCARRIERS)
    cyclic_prefix: int = Field(ge=1, le=limits.SUBCARRIERS)
    symbols: int = Field(ge=1, le=limits.SYMBOLS)
    boost: bool = Field(description="A comb is scaled to the energy of a full-band pilot.")

    @model_validator(mode="after")
    def _prefix_fits(self) -> Self:
        if self.cyclic_prefix > self.subcarriers:
            raise ValueError("cyclic_prefix must be at most subcarriers")
        return self

    @property
    def symbol_samples(self) -> int:
        return self.subcarriers + self.cyclic_prefix

    @property
    def samples(self) -> int:
        """The length of one pilot in samples, prefixes included."""
        return self.symbols * self.symbol_samples

    @property
    def combs(self) -> int:
        """How many combs, or pilots of a pool, share one slot."""
        return self.subcarriers // self.cyclic_prefix

    @property
    def comb_size(self) -> int:
        """The number of subcarriers in one comb: N_cp, if that divides N."""
        return self.subcarriers // self.combs

    @property
    def widest_window(self) -> int:
        """The most taps that one pilot can have to itself."""
        return {"shift": self.subcarriers, "comb": self.comb_size, "pool": self.cyclic_prefix}[self.pilot]


class Opening(Model):
    """Starts a host's part in a run, or starts it again from a checkpoint under a higher epoch."""

    epoch: Index
    nodes: NodeRange
    waveform: Waveform
    keep_grants: bool = Field(description="False if each round is a new drop, which starts with no state.")


class RoundMessage(Model):
    """A message within a round."""

    epoch: Index
    round: Index


class Wire(Model):
    """What crossed HTTP: requests, and the bytes of their bodies in both directions."""

    requests: int = Field(0, ge=0)
    bytes: int = Field(0, ge=0)


class Heartbeat(Model):
    """Registers a host with the CPU, or keeps it registered."""

    id: str = Field(pattern=r"^[A-Za-z0-9._-]{1,100}$", description="New each time the host starts.")
    kind: Literal["ap", "ue"]
    url: Url = Field(description="Where the CPU and the APs reach this host.")
    features: list[Annotated[str, Field(max_length=40)]] = Field(
        [], max_length=40, description='The optional parts of the protocol that it has, such as "data".'
    )
    blocks: list[Annotated[str, Field(max_length=limits.BLOCK_CHARACTERS)]] = Field(
        [], max_length=limits.BLOCKS, description='The blocks that an AP host has installed, as "quantiser:name".'
    )


class Welcome(Model):
    """The CPU's answer to a heartbeat."""

    interval_s: float = Field(gt=0, description="When to send the next heartbeat.")
    runs: list[str] = Field(description="The runs that have not ended. A host may free all others.")
