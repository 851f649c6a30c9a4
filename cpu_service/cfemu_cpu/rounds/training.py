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
from cfemu_shared.world.air import Air
from cfemu_shared.world.truth import audible_channels, bearings

_SAMPLE_BYTES, _TAP_BYTES = 8, 16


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
    Air.of(first.drop, first.round).require_room(channels)
    training = Training(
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
    _require_small_captures(training, first)
    return training


def _require_small_captures(training: Training, first: FirstHalf) -> None:
    """On a pool every AP listens in every slot and hears every UE, so these can far outgrow the links."""
    if not (training.iq or training.cir_taps):
        return
    radio, links = first.drop.scenario.radio, first.listening
    samples = training.iq * len(links.observations) * radio.pilot_samples
    taps = (len(training.channels) + len(links)) * training.cir_taps
    if (size := radio.antennas * (samples * _SAMPLE_BYTES + taps * _TAP_BYTES)) > limits.CAPTURE_BYTES:
        raise InputError(
            f"iq: the samples and channels that a round captures would take {size:,} bytes, and the limit is "
            f"{limits.CAPTURE_BYTES:,}: capture none, or lower radio.antennas, scheduler.pilots or network.aps"
        )


def _cir_taps(first: FirstHalf) -> int:
    """Enough for every channel and every window. A timing error can move a tap anywhere."""
    radio = first.drop.scenario.radio
    if np.any(radio.timing_error_samples):
        return radio.subcarriers
    longest_window = int(first.listening.taps.max(initial=0))
    return min(max(first.drop.model.longest_channel, longest_window), radio.subcarriers)
