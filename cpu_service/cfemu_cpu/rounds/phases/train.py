"""Phase 4: the UEs send their pilots, and the APs hear them, separate the channels and score their estimates."""

import numpy as np

from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed
from cfemu_shared import limits
from cfemu_shared.arrays import distinct
from cfemu_shared.errors import InputError
from cfemu_shared.phy.pilots import energy_shares
from cfemu_shared.protocol.ap import Training
from cfemu_shared.protocol.data import observations_of
from cfemu_shared.protocol.links import Channels
from cfemu_shared.world.air import Air
from cfemu_shared.world.truth import audible_channels, bearings

_SAMPLE_BYTES, _TAP_BYTES = 8, 16


async def play(state: RoundState, testbed: Testbed) -> None:
    state.training = _message(state, testbed.epoch)
    state.report = await testbed.hosts.train(state.training, state.listening, state.scenario.radio)


def dry_run(state: RoundState) -> None:
    _message(state, epoch=0)


def _message(state: RoundState, epoch: int) -> Training:
    """What the APs are told before they listen. Raises `InputError` if the round is too large to emulate."""
    scenario, waveform, grants = state.scenario, state.planner.waveform, state.views.grants
    pilots = len(distinct(grants.ue)) if waveform.pilot == "pool" else len(grants)
    if pilots * waveform.samples > limits.PILOT_SAMPLES:
        raise InputError(
            f"{pilots:,} pilots of {waveform.samples:,} samples pass the limit of {limits.PILOT_SAMPLES:,} "
            "samples a round: raise scheduler.threshold_dbm, or lower radio.symbols"
        )
    timeline = state.data.timeline() if state.data else None
    if state.downlink:
        state.downlink.require_resolvable()
    observations = observations_of(state.listening, timeline)
    channels = audible_channels(state.drop, state.listening, grants, observations)
    if scenario.radio.pilot_energy == "per-ue":
        shares = energy_shares(grants, scenario)
        channels = Channels.of(channels, gain=channels.gain * shares[channels.ue])
    # The AP checks this too, but its refusal would be taken for a fault of its host.
    Air.of(state.drop, state.index).require_room(channels)
    training = Training(
        epoch=epoch,
        round=state.index,
        channels=channels,
        **Training.fields_for(bearings(state.drop, channels)),
        down=state.outages.ap,
        profiles=state.index < state.capture.view_rounds,
        iq=state.capture.iq or state.soundings,
        cir_taps=_cir_taps(state) if state.soundings else 0,
        timeline=timeline,
    )
    _require_small_captures(training, state)
    return training


def _require_small_captures(training: Training, state: RoundState) -> None:
    """Captures can far outgrow the links: on a pool every AP listens in every slot, and hears every UE."""
    if not (training.iq or training.cir_taps):
        return
    radio, links = state.scenario.radio, state.listening
    samples = training.iq * len(links.observations) * radio.pilot_samples
    taps = (len(training.channels) + len(links)) * training.cir_taps
    if (size := radio.antennas * (samples * _SAMPLE_BYTES + taps * _TAP_BYTES)) > limits.CAPTURE_BYTES:
        raise InputError(
            f"iq: the samples and channels that a round captures would take {size:,} bytes, and the limit is "
            f"{limits.CAPTURE_BYTES:,}: capture none, or lower radio.antennas, scheduler.pilots or network.aps"
        )


def _cir_taps(state: RoundState) -> int:
    """The taps to capture: enough for every channel and every window. A timing error can move a tap anywhere."""
    radio = state.scenario.radio
    if np.any(radio.timing_error_samples):
        return radio.subcarriers
    longest_window = int(state.listening.taps.max(initial=0))
    return min(max(state.drop.model.longest_channel, longest_window), radio.subcarriers)
