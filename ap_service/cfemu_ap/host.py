"""An AP host: the APs of every run that it takes part in."""

from collections.abc import Callable

from cfemu_ap.access_points import AccessPoints
from cfemu_ap.peers import UePeers
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.ap import Allocations, ApOpening, ApState, Report, Training, Views
from cfemu_shared.protocol.data import DataPhase, Uplink
from cfemu_shared.protocol.ue import UePort
from cfemu_shared.sessions import Sessions
from cfemu_shared.world.channels.pulse import last_tap


def _check(opening: ApOpening) -> None:
    radio, waveform = opening.radio, opening.waveform
    for key in ("subcarriers", "cyclic_prefix", "symbols"):
        if getattr(radio, key) != getattr(waveform, key):
            raise InputError(f"waveform.{key}: must equal radio.{key}")
    ues = opening.ues
    for key in ("timing_error_samples", "carrier_offset_hz"):
        if isinstance(values := getattr(radio, key), list) and len(values) != ues:
            raise InputError(f"radio.{key}: needs one entry for each of {ues} UEs")
    if paths := opening.paths:
        if {paths.real.shape[1], paths.imag.shape[1]} != {radio.antennas}:
            raise InputError(f"paths: each row of real and imag needs an entry for each of {radio.antennas} antennas")
        if last_tap(paths.delay_samples) >= opening.longest_channel:
            raise InputError("paths.delay_samples: each pulse must end within longest_channel")


class ApHost:
    """Implements `ApPort`. `connect` gives the UE host at a URL."""

    def __init__(self, connect: Callable[[str], UePort], threaded: bool = False) -> None:
        self._connect, self._threaded = connect, threaded
        self.sessions: Sessions[AccessPoints] = Sessions(on_close=AccessPoints.close)

    async def open(self, run: str, opening: ApOpening) -> None:
        _check(opening)
        ues = UePeers(run, opening, self._connect)
        self.sessions.open(run, opening.epoch, AccessPoints(opening, ues, self._threaded))

    async def allocate(self, run: str, allocations: Allocations) -> Views:
        return await self.sessions.get(run, allocations.epoch).signal(allocations)

    async def train(self, run: str, training: Training) -> Report:
        return await self.sessions.get(run, training.epoch).train(training)

    async def carry(self, run: str, phase: DataPhase) -> Uplink:
        return await self.sessions.get(run, phase.epoch).carry(phase)

    async def state(self, run: str) -> ApState:
        return self.sessions.get(run).state

    async def close(self, run: str) -> None:
        self.sessions.close(run)
