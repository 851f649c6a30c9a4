"""Second moments of the channel estimates, in closed form or by Monte Carlo."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cpu_service.world.drop import Drop
from cpu_service.world.truth import audible_channels, gain_over_noise
from shared.arrays import Complexes, Floats, Ints, distinct, find, join, pair_key
from shared.errors import InputError
from shared.radio import profiles
from shared.radio.air import Air
from shared.radio.pilots import distinct_pilots, transmit, window_start
from shared.radio.receiver import noise_gain
from shared.radio.training import sound
from shared.wire.iq import Pilots
from shared.wire.links import Allocation, Grants
from shared.wire.session import Waveform

_MOST_SUBCARRIERS = 64
_MOST_MOMENTS = 2**26
_SAMPLES_AT_ONCE = 2**21


@dataclass(frozen=True)
class Moments:
    """Of each link's estimate Ĥ, averaged over its N_sym symbols, at one antenna and P subcarriers.

    `power` is E|Ĥ|², shape (links, P). Row i of `cross` is E[Ĥ*·H] between the estimate of link
    `link[i]` and the channel from UE `ue[i]` to the same AP; all pairs without a row are uncorrelated.
    `cross_error` is the variance of each row, which is 0 unless it was found by Monte Carlo.
    """

    power: Floats
    link: Ints
    ue: Ints
    cross: Complexes
    cross_error: Floats


def sampled_subcarriers(size: int) -> Ints:
    """All of them, or 64 spread over the band."""
    count = min(size, _MOST_SUBCARRIERS)
    return np.arange(count) * size // count


def closed_form_is_exact(drop: Drop, waveform: Waveform, grants: Grants, longest_channel: int) -> bool:
    """It is when taps are independent, lie within the prefix, and land once, on whole samples."""
    radio = drop.scenario.radio
    slot, ue, _ = distinct_pilots(grants.slot, grants.ue, grants.offset)
    return (
        not radio.profile.startswith("tdl")
        and longest_channel <= waveform.cyclic_prefix
        and not np.any(radio.timing_error_samples)
        and not np.any(radio.carrier_offset_hz)
        and len(distinct(pair_key(slot, ue))) == len(ue)
    )


def closed_form(drop: Drop, waveform: Waveform, links: Allocation, grants: Grants) -> Moments:
    """A pilot that starts Δ taps after a window puts the share q of its channel's power b into it.

    Then E[Ĥ*·H] = b·q·exp(j2πνΔ/N), and E|Ĥ|² = Σ b·q + noise.
    """
    size, nu = waveform.subcarriers, sampled_subcarriers(waveform.subcarriers)
    slot, ue, offset = distinct_pilots(grants.slot, grants.ue, grants.offset)
    link, sender = join(slot, links.slot)
    ue, ap, window = ue[sender], links.ap[link], links.taps[link]
    delta = (window_start(offset[sender], waveform) - window_start(links.offset[link], waveform)) % size
    below = _power_below(drop, ue, ap)
    # The delay axis is cyclic, so a channel can enter a window directly or after wrapping round.
    share = below(window - delta) + below(window - delta + size) - below(size - delta)
    landed = gain_over_noise(drop, ue, ap) * share
    lands = landed > 0
    link, ue, delta, landed = link[lands], ue[lands], delta[lands], landed[lands]
    _require_room(len(link) * len(nu))

    power = np.bincount(link, landed, len(links)) + noise_gain(links.taps, waveform) / waveform.symbols
    cross = np.asarray(landed[:, None] * np.exp(2j * np.pi * np.outer(delta, nu) / size), dtype=complex)
    return Moments(np.tile(power[:, None], len(nu)), link, ue, cross, np.zeros(len(link)))


def monte_carlo(drop: Drop, air: Air, waveform: Waveform, links: Allocation, grants: Grants, draws: int) -> Moments:
    """Sends the pilots that the UEs hold through the real air and receiver, at least `draws` times."""
    nu = sampled_subcarriers(waveform.subcarriers)
    slot, ue, offset = distinct_pilots(grants.slot, grants.ue, grants.offset)
    pilots = Pilots(slot, ue, transmit(offset, waveform))
    channels = audible_channels(drop, links, grants)
    link, channel = join(channels.ap, links.ap)
    _require_room(len(link) * len(nu))
    # An estimate owes nothing to a UE that is silent in its slot, so a sample mean there is only noise.
    _, on_air = find(pair_key(slot, ue), pair_key(links.slot[link], channels.ue[channel]))

    # Antennas fade independently, so each one serves as a draw.
    passes = min(-(-draws * len(channels) * waveform.samples // _SAMPLES_AT_ONCE), -(-draws // 16))
    radio = air.radio.model_copy(update={"antennas": -(-draws // passes)})
    power, cross = np.zeros((len(links), len(nu))), np.zeros((len(link), len(nu)), dtype=np.complex128)
    for index in range(passes):
        # A round index of its own, so that these draws are none of the run's.
        drawn = replace(air, radio=radio, round_index=-1 - (air.round_index * draws + index))
        powers, crosses = [], []
        for batch in sound(drawn, waveform, links, pilots, channels):
            estimates = batch.estimates[..., nu].mean(axis=2)
            truth = drawn.frequency_responses(batch.impulse_responses)[..., nu]
            powers.append(np.sum(np.abs(estimates) ** 2, axis=1))
            for ap in distinct(batch.links.ap):
                own, heard = estimates[batch.links.ap == ap].conj(), truth[batch.channels.ap == ap]
                products = own.transpose(2, 0, 1) @ heard.transpose(2, 1, 0)
                crosses.append(products.reshape(len(nu), -1).T)
        power += np.concatenate(powers)
        cross += np.concatenate(crosses)
    total = passes * radio.antennas
    error = power.mean(axis=1)[link] * channels.gain[channel] / total**2
    return Moments(power / total, link[on_air], channels.ue[channel[on_air]], cross[on_air] / total, error[on_air])


def _power_below(drop: Drop, ue: Ints, ap: Ints) -> Callable[[Ints], Floats]:
    """A function that gives, for each of these channels, the share of its power in taps below n."""
    radio = drop.scenario.radio
    if radio.profile == "uniform":
        taps = np.clip(drop.taps(ue, ap), 1, radio.subcarriers)
        return lambda n: np.clip(n, 0, taps) / taps
    energy = np.append(0, np.cumsum(np.sum(profiles.path_taps(radio) ** 2, axis=0)))
    return lambda n: energy[np.clip(n, 0, len(energy) - 1)]


def _require_room(moments: int) -> None:
    if moments > _MOST_MOMENTS:
        raise InputError(
            f"spectral_efficiency: {moments:,} pairs of estimate and interferer, times subcarriers, "
            f"pass the limit of {_MOST_MOMENTS:,}: use a smaller network"
        )
