"""The optional part of the protocol that carries the downlink's data. Samples are little-endian, and in base64."""

from typing import Any, Self

import numpy as np
from pydantic import Field

from cfemu_shared import limits
from cfemu_shared.arrays import Ints
from cfemu_shared.protocol.columns import Angles, Indices, Powers, Shares
from cfemu_shared.protocol.session import RoundMessage
from cfemu_shared.protocol.table import LinkTable, Model, Table

# What a host that has this part lists in its heartbeat.
DOWNLINK_FEATURE = "downlink"

SAMPLE = np.dtype("<c8")
# The hosts' sums are added up, and in single precision the total would depend on how the APs are shared out.
SUM = np.dtype("<c16")
# The limits of an I or Q: in an AP host's sums, and at a UE's antenna. Sums within the first stay within the second at
# any power of the APs, and soft symbols then fit a float32. So a UE host is never blamed for an AP host's numbers.
LARGEST_SUM, LARGEST_RECEIVED = 1e15, 1e30


def are_samples(data: bytes, kind: np.dtype[Any], count: int, largest: float) -> bool:
    """Whether these are `count` complex samples, with no NaN and no I or Q beyond ±`largest`."""
    if len(data) != count * kind.itemsize:
        return False
    reals = np.frombuffer(data, f"<f{kind.itemsize // 2}")
    return bool(reals.max(initial=0) <= largest and reals.min(initial=0) >= -largest)


class ArrivedPackets(Table):
    """Each row is a packet that is at its AP when its `symbol` goes on air. They ascend by AP, and then by symbol."""

    symbol: Indices


class Transmitters(Table):
    """An AP multiplies the samples of its packets by `gain`. Its hardware then turns them by `phase_rad`."""

    gain: Powers
    phase_rad: Angles


class PrecoderScales(LinkTable):
    """What scales a link's precoder v: `norm`² is E‖v‖² over some draws, which its own ‖v‖² joins with `own_weight`.

    `share` is the part of its power that the AP's own rule gives the link.
    """

    norm: Powers
    own_weight: Shares
    share: Shares


class DownlinkPhase(RoundMessage):
    """What the fronthaul brings to a host's APs. The round's `/data` has given the format and the channels."""

    age_ms: float = Field(ge=0, le=2e6, description="From the end of the training to the first symbol on air.")
    arrived: ArrivedPackets
    packets: bytes = Field(description="The payloads of the packets that have `arrived`, one after the other.")
    transmitters: Transmitters = Field(description="A row for each AP at which a packet has arrived, ascending.")
    receivers: LinkTable = Field(LinkTable.empty(), description="With `local`: whose bits an AP's packets hold.")
    scales: PrecoderScales = Field(PrecoderScales.empty(), description="With `local`: of each link that an AP holds.")
    combs: int = Field(1, ge=1, le=limits.SUBCARRIERS, description="With `local`: the band counts as so many draws.")
    iq: bool = Field(False, description="Answer with the transmitted samples too.")

    def label_counts(self, subcarriers: int) -> Ints:
        """With `local`, the bytes of each packet: a label for each receiver and subcarrier. Shape (arrived,)."""
        first, end = (self.receivers.ap.searchsorted(self.arrived.ap + step) for step in (0, 1))
        return np.asarray(subcarriers * (end - first))


class ApPowers(Table):
    """The mean of Σ|X(ν)|² over an AP's antennas, in all subcarriers and symbols, where its full power is 1."""

    power: Powers


class Radiated(Model):
    """What a host's APs have put on the air."""

    sums: bytes = Field(description="Σ h ∗ x at each UE of the run: complex128, shape (K, samples). Empty if it is 0.")
    powers: ApPowers = Field(description="A row for each AP that sent anything, ascending.")
    iq: bytes = Field(b"", description="x before the phase error: complex64, shape (powers, antennas, samples).")

    @classmethod
    def nothing(cls) -> Self:
        return cls(sums=b"", powers=ApPowers.empty())


class UeSignals(RoundMessage):
    """What the air brings to the antennas of a host's UEs."""

    symbols: int = Field(ge=1, le=limits.DATA_SYMBOLS)
    ue: Indices = Field(description="The UEs that are up, ascending.")
    samples: bytes = Field(description="y: complex64, shape (ue, symbols·(N + N_cp)).")


class SoftSymbols(Model):
    """What the UEs that hold a grant have received on their subcarriers."""

    ue: Indices = Field(description="Ascending.")
    soft: bytes = Field(description="z: complex64, shape (ue, symbols, N).")
