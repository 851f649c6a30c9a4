"""What the CPU tells the APs before they listen, and the limits that this must keep."""

import numpy as np

from cfemu_cpu.instruments.halves import FirstHalf
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.rounds.data import DataRound
from cfemu_shared import limits
from cfemu_shared.arrays import distinct
from cfemu_shared.errors import InputError
from cfemu_shared.phy.pilots import energy_shares
from cfemu_shared.protocol.ap import Training
from cfemu_shared.protocol.data import observations_of
from cfemu_shared.protocol.links import Channels
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.world.air import require_room
from cfemu_shared.world.truth import audible_channels, bearings


def training_message(
    epoch: int, first: FirstHalf, waveform: Waveform, data: DataRound | None, capture: Capture, soundings: bool
) -> Training:
    """Raises `InputError` if the round is too large to emulate."""
    scenario, grants = first.drop.scenario, first.views.grants
    pilots = len(distinct(grants.ue)) if waveform.pilot == "pool" else len(grants)
    if pilots * waveform.samples > limits.PILOT_SAMPLES:
        raise InputError(
            f"{pilots:,} pilots of {waveform.samples:,} samples pass the limit of {limits.PILOT_SAMPLES:,} "
            "samples a round: raise scheduler.threshold_dbm, or lower radio.symbols"
        )
    timeline = data.timeline() if data else None
    observations = observations_of(first.listening, timeline)
    channels = audible_channels(first.drop, first.listening, grants, observations)
    if scenario.radio.pilot_energy == "per-ue":
        shares = energy_shares(grants, scenario)
        channels = Channels.of(channels, gain=channels.gain * shares[channels.ue])
    # The AP checks this too, but its refusal would be taken for a fault of its host.
    require_room(channels, scenario.radio)
    return Training(
        epoch=epoch,
        round=first.round,
        channels=channels,
        bearings=bearings(first.drop, channels),
        down=first.outages.ap,
        profiles=first.round < capture.view_rounds,
        iq=capture.iq or soundings,
        cir_taps=_cir_taps(first) if soundings else 0,
        timeline=timeline,
    )


def _cir_taps(first: FirstHalf) -> int:
    """Enough for every channel and every window. A timing error can move a tap anywhere."""
    radio = first.drop.scenario.radio
    if np.any(radio.timing_error_samples):
        return radio.subcarriers
    longest_window = int(first.listening.taps.max(initial=0))
    return min(max(first.drop.model.longest_channel, longest_window), radio.subcarriers)
