"""What a real UE would run: it holds one offset per serving AP and one power, transmits with these, and receives."""

import math

import numpy as np

from cfemu_shared import limits
from cfemu_shared.arrays import Complexes, Ints, distinct, is_ascending, is_in, pair_key, run_starts
from cfemu_shared.errors import ConflictError, InputError
from cfemu_shared.phy import qam
from cfemu_shared.phy.ofdm import to_samples, to_subcarriers
from cfemu_shared.phy.pilots import distinct_pilots, transmit
from cfemu_shared.protocol.data import DataRequest
from cfemu_shared.protocol.downlink import LARGEST_RECEIVED, SAMPLE, SoftSymbols, UeSignals, are_samples
from cfemu_shared.protocol.links import DatedGrants, Grants
from cfemu_shared.protocol.power import PowerBatch, PowerCommands
from cfemu_shared.protocol.ue import ControlBatch, PilotRequest, UeOpening
from cfemu_ue.transmission import Transmission


class UserEquipments:
    """The UEs of one run on this host."""

    def __init__(self, opening: UeOpening) -> None:
        self._opening = opening
        self._round = 0
        # Released links keep their row, so that a delayed grant cannot bring them back.
        self.heard = DatedGrants.empty()
        if opening.state is not None:
            self._hear(opening.state)
        self._powers = PowerCommands.empty()
        if opening.powers is not None:
            self._obey(opening.powers)

    def signal(self, batch: ControlBatch) -> Grants:
        self._enter(batch.round)
        self._hear(batch.messages)
        return Grants.of(self.heard[(self.heard.offset >= 0) & batch.aps.holds(self.heard.ap)])

    def powers(self, batch: PowerBatch) -> PowerCommands:
        """Takes on power commands, and gives the one that each of their UEs now holds."""
        # A host without this route would fail such a call, in a run that it may serve.
        if not len(batch.commands):
            raise InputError("commands: needs a row, since only a host that has a command to take may be called")
        self._enter(batch.round)
        self._obey(batch.commands)
        return self._powers[is_in(self._powers.ue, distinct(batch.commands.ue))]

    def pilots(self, request: PilotRequest) -> Transmission:
        """The pilots, a row per UE and slot. Equal grants from several APs give one pilot; different ones add up."""
        self._enter(request.round)
        waveform, heard = self._opening.waveform, self.heard
        asked = is_in(heard.slot, distinct(request.slots))
        live = asked & (heard.offset >= 0)
        slot, ue, offset = distinct_pilots(heard.slot[live], heard.ue[live], heard.offset[live])
        if len(ue) * waveform.samples > limits.PILOT_SAMPLES:
            raise InputError(f"the pilots would take more than {limits.PILOT_SAMPLES:,} samples")
        first = run_starts(pair_key(slot, ue))
        end = np.append(first[1:], len(ue))

        def modulate(rows: slice) -> Complexes:
            starts = first[rows]
            pilots = transmit(offset[starts[0] : end[rows][-1]], waveform)
            return pilots if len(pilots) == len(starts) else np.add.reduceat(pilots, starts - starts[0])

        most_pilots = int((end - first).max(initial=1))
        return Transmission(slot[first], ue[first], waveform.samples, modulate, most_pilots)

    def data(self, request: DataRequest) -> Transmission:
        """The data, a row per UE with a grant: QAM on all subcarriers of all symbols, at the power that it holds."""
        self._enter(request.round)
        waveform, symbols = self._opening.waveform, request.symbols
        ues = distinct(self.heard.ue[self.heard.offset >= 0])
        length = symbols * waveform.symbol_samples
        if len(ues) * length > limits.DATA_SAMPLES:
            raise InputError(f"the data would take more than {limits.DATA_SAMPLES:,} samples")

        amplitude = np.sqrt(self._powers.shares_of(ues))[:, None] if len(self._powers) else None

        def modulate(rows: slice) -> Complexes:
            count = symbols * waveform.subcarriers
            labels = qam.user_labels(request.seed, request.round, ues[rows], count, request.modulation)
            spectra = qam.constellation(request.modulation).take(labels).reshape(-1, symbols, waveform.subcarriers)
            samples = to_samples(spectra, waveform).reshape(-1, length)
            return samples if amplitude is None else samples * amplitude[rows]

        return Transmission(np.zeros_like(ues), ues, length, modulate)

    def receive(self, signals: UeSignals) -> SoftSymbols:
        """The downlink at each UE with a grant. Precoding has equalised it, so the FFT gives the soft symbols."""
        self._enter(signals.round)
        self._require_own(signals.ue)
        waveform, ues = self._opening.waveform, signals.ue
        shape = len(ues), signals.symbols, waveform.symbol_samples
        if not is_ascending(ues) or len(signals.samples) != math.prod(shape) * SAMPLE.itemsize:
            raise InputError(f"samples: needs {shape[1] * shape[2]:,} for each UE in `ue`, which must ascend")
        if not are_samples(signals.samples, SAMPLE, math.prod(shape), LARGEST_RECEIVED):
            raise InputError(f"samples: holds NaN, or an I or Q beyond ±{LARGEST_RECEIVED:g}")
        listens = is_in(ues, distinct(self.heard.ue[self.heard.offset >= 0]))
        samples = np.frombuffer(signals.samples, SAMPLE).reshape(shape)[listens]
        soft = to_subcarriers(samples.astype(np.complex128), waveform)
        return SoftSymbols(ue=ues[listens], soft=soft.astype(SAMPLE).tobytes())

    def _enter(self, round_index: int) -> None:
        if round_index < self._round:
            raise ConflictError(f"round {round_index} is over; this host is in round {self._round}")
        if round_index > self._round and not self._opening.keep_grants:
            self.heard, self._powers = DatedGrants.empty(), PowerCommands.empty()
        self._round = round_index

    def _hear(self, messages: DatedGrants) -> None:
        self._require_own(messages.ue)
        if len(messages):
            self.heard = DatedGrants.concat([self.heard, messages]).newest()

    def _obey(self, commands: PowerCommands) -> None:
        self._require_own(commands.ue)
        self._powers = PowerCommands.concat([self._powers, commands]).newest()

    def _require_own(self, ue: Ints) -> None:
        foreign = ue[~self._opening.nodes.holds(ue)]
        if len(foreign):
            raise InputError(f"UE {foreign[0]} is not on this host")
