"""One training phase from end to end: the air, the receiver, and the true channels to score against."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cfemu_shared import limits
from cfemu_shared.arrays import Complexes, Floats, distinct, find, pair_key, run_starts
from cfemu_shared.errors import InputError
from cfemu_shared.phy import receiver
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Allocation, Channels
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.scenario import Radio
from cfemu_shared.world.air import Air

# Work on about this many samples at a time, so that memory stays bounded.
_BATCH_SAMPLES = 2**17


@dataclass(frozen=True)
class Sounding:
    """The training of some APs. "Rows" are the observations (AP, slot) of `links`."""

    links: Allocation
    received: Complexes  # (rows, antennas, samples)
    response: Complexes  # (rows, antennas, N_sym, N), in the delay domain
    estimates: Complexes  # (links, antennas, N_sym, N)
    truth: Complexes  # (links, antennas, N)
    gain: Floats  # (links,)
    channels: Channels  # All that these APs can hear.
    impulse_responses: Complexes  # (channels, antennas, taps)

    @property
    def mse(self) -> Floats:
        """The mean of |Ĥ − H|² over antennas, symbols and subcarriers, over the link's mean power."""
        error = (self.estimates - self.truth[:, :, None, :]).reshape(len(self.links), -1)
        parts = np.ascontiguousarray(error).view(np.float64)
        return np.asarray(np.einsum("ij,ij->i", parts, parts) / (error.shape[1] * self.gain))


def require_room(channels: Channels, radio: Radio) -> None:
    """An AP cannot be split into batches, so there is a limit to what one may hear."""
    heard = np.bincount(channels.ap, minlength=1)
    if (samples := int(heard.max()) * radio.antennas * radio.pilot_samples) > limits.SAMPLES_AT_ONE_AP:
        raise InputError(
            f"AP {heard.argmax()} would hear {samples:,} samples (UEs × antennas × samples of a pilot), "
            f"and the limit is {limits.SAMPLES_AT_ONE_AP:,}"
        )


def sound(
    air: Air, waveform: Waveform, allocation: Allocation, pilots: Pilots, channels: Channels
) -> Iterator[Sounding]:
    """Trains every AP of `allocation`, a batch of APs at a time. All three tables are sorted."""
    index, known = find(channels.key, allocation.key)
    if not known.all() or not channels.gain[index].all():
        raise InputError("channels: every allocated link needs a channel with a gain above 0")
    aps = distinct(allocation.ap)
    first_channel = np.searchsorted(channels.ap, aps)
    end_channel = np.searchsorted(channels.ap, aps, side="right")
    require_room(channels, air.radio)
    samples = (end_channel - first_channel) * air.radio.antennas * waveform.samples
    first_link = np.append(np.searchsorted(allocation.ap, aps), len(allocation))
    starts = run_starts((np.cumsum(samples) - samples) // _BATCH_SAMPLES)
    for start, end in zip(starts, [*starts[1:], len(aps)], strict=False):
        yield _sound_batch(
            air,
            waveform,
            allocation[first_link[start] : first_link[end]],
            pilots,
            channels[first_channel[start] : end_channel[end - 1]],
        )


def _sound_batch(air: Air, waveform: Waveform, links: Allocation, pilots: Pilots, channels: Channels) -> Sounding:
    observations = links.observations
    impulse_responses = air.impulse_responses(channels)
    received = air.receive(observations, pilots, channels, impulse_responses)

    response = receiver.delay_domain(received, waveform)
    row = np.searchsorted(observations, pair_key(links.ap, links.slot))
    estimates = receiver.separate(response, row, links.offset, links.taps, waveform)

    own, _ = find(channels.key, links.key)
    truth = air.frequency_responses(impulse_responses[own])
    return Sounding(links, received, response, estimates, truth, channels.gain[own], channels, impulse_responses)
