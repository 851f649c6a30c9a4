"""A round of two APs and four UEs, in which each AP hears every pilot in a window of its own."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cfemu.deployment.client import Json
from cfemu.testing.check.ap import EPOCH, allocations, open_sessions, with_powers
from cfemu.testing.check.dialogue import Dialogue, DifferenceError, table
from cfemu.testing.check.sessions import waveform
from cfemu_shared.arrays import Complexes
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.ap import Report
from cfemu_shared.protocol.data import Uplink
from cfemu_shared.protocol.power import OWN_RULE


class Ue(NamedTuple):
    """A UE of the scene. `gain` is that of its data at both APs, and its pilot has the share `energy` of it."""

    slot: int
    offset: int
    taps: int
    gain: float
    energy: float = 1


# Three are so strong that noise hides no error. UE 5 is so weak that its estimate is far from its taps.
SHIFTED = {0: Ue(0, 9, 5, 1e6), 1: Ue(1, 24, 6, 2e6, energy=0.25), 4: Ue(0, 0, 7, 5e5), 5: Ue(1, 8, 3, 0.1)}
ON_COMBS = {ue: SHIFTED[ue]._replace(offset=offset) for ue, offset in {0: 3, 1: 6, 4: 0, 5: 5}.items()}
SLOTS = (0, 1)
FORMAT: Json = {
    "symbols": 3,
    "modulation": "16qam",
    "split": "7.2",
    "processing": "p-mmse",
    "quantiser": "none",
    "bits": 9,
    "bfp_rounding": "nearest",
    "bits_per_tap": 0,
}


@dataclass(frozen=True)
class Scene:
    """The test network. With its sizes UE 1's window wraps around, and rows end within a byte and a block.

    The UEs and their APs hold the `shares` of the UEs' full power, if any. The plan has the `planned` ones.
    With them, the links (AP, UE) in `downlink` are signalled these shares of their AP's power.
    """

    shape: Json = field(default_factory=lambda: waveform(subcarriers=27, symbols=2))
    ues: dict[int, Ue] = field(default_factory=SHIFTED.copy)
    served: dict[int, list[int]] = field(default_factory=lambda: {2: [0, 1], 3: [1, 4, 5]})
    antennas: int = 3
    down: tuple[int, ...] = ()
    training_symbols: int = 4
    doppler_hz: tuple[float, ...] = (0,) * 6
    shares: dict[int, float] = field(default_factory=dict)
    planned: tuple[float, ...] = ()
    downlink: dict[tuple[int, int], float] = field(default_factory=dict)

    @property
    def aps(self) -> list[int]:
        """The APs that are up."""
        return [ap for ap in self.served if ap not in self.down]

    @property
    def symbol_samples(self) -> int:
        return int(self.shape["subcarriers"] + self.shape["cyclic_prefix"])

    def believed(self, ap: int) -> dict[int, float]:
        """The share of each UE that this AP forms its combiners for."""
        return {ue: self.shares[ue] if ue in self.served[ap] else self.planned[ue] for ue in self.shares}

    def suppressed(self, ap: int, processing: str) -> list[int]:
        """The UEs that this AP's combiners are formed against."""
        return {"mr": [], "lp-mmse": self.served[ap], "l-mmse": list(self.ues)}[processing]

    def signal(self, dialogue: Dialogue) -> Json:
        """Opens the sessions, and gives the UEs their grants. Returns the opening."""
        opening = open_sessions(dialogue, self.shape, {"powers": "absolute", "antennas": self.antennas})
        links = [(ap, ue, self.ues[ue]) for ap, ues in self.served.items() for ue in ues]
        rows = [(ap, ue, own.offset, own.slot, own.taps) for ap, ue, own in links]
        message = allocations(0, rows)
        if self.shares:
            message = with_powers(message, self.shares)
            message["powers"]["downlink"] = [self.downlink.get((ap, ue), OWN_RULE) for ap, ue, _ in links]
        dialogue.theirs.tell("POST", "/allocations", message)
        return opening

    def training(self) -> Json:
        """The training message. Each AP is told to listen in both slots, which it mostly would anyway."""
        channels = [(ap, ue, own.taps, own.gain * own.energy) for ap in self.aps for ue, own in self.ues.items()]
        timeline = {
            "training_symbols": self.training_symbols,
            "doppler_hz": self.doppler_hz,
            "observations": table("ap slot", *((ap, slot) for ap in self.aps for slot in SLOTS)),
        }
        return {
            "epoch": EPOCH,
            "round": 0,
            "channels": table("ap ue taps gain", *channels),
            "down": self.down,
            "profiles": False,
            "iq": True,
            "timeline": timeline,
        }

    def train(self, dialogue: Dialogue) -> Complexes:
        """The samples that the host says its APs received. Shape (APs, own slots, antennas, samples)."""
        iq = dialogue.theirs.ask(Report, "/training", self.training()).iq
        rows = sum(len({self.ues[ue].slot for ue in self.served[ap]}) for ap in self.aps)
        samples = self.shape["symbols"] * self.symbol_samples
        if len(iq) != (size := 8 * rows * self.antennas * samples):
            raise DifferenceError(f"`iq` must hold {size} bytes, for the slots of the allocation, not {len(iq)}")
        return np.frombuffer(iq, "<c8").astype(complex).reshape(len(self.aps), -1, self.antennas, samples)

    def phase(self, form: Json) -> Json:
        channels = [(ap, ue, own.taps, own.gain) for ap in self.aps for ue, own in self.ues.items()]
        windows = [
            (ap, ue, own.offset, own.slot, own.taps, own.taps, own.energy)
            for ap in (self.aps if form["split"] in ("taps", "local") else [])
            for ue, own in sorted(self.ues.items(), key=lambda item: item[0] not in self.served[ap])
        ]
        return {
            "epoch": EPOCH,
            "round": 0,
            "format": form,
            "channels": table("ap ue taps gain", *channels),
            "bearings": None,
            "windows": table("ap ue offset slot taps channel_taps energy", *windows),
            "senders": list(self.ues),
        } | ({"powers": self.planned} if self.planned and form["split"] == "local" else {})

    def carry(self, dialogue: Dialogue, form: Json, **changes: object) -> Uplink:
        try:
            return Uplink.from_bytes(dialogue.theirs.tell("POST", "/data", self.phase(form) | changes))
        except InputError as error:
            raise DifferenceError(str(error)) from None
